"""The algorithm as state machines: no sockets, no clock, no global randomness.

With Table I of the paper open, start at `conductor.py`, which holds its steps in order.

    conductor, pacer            what the source asks for, and when to stop
    subgradient, accelerated    the arithmetic of the two rules
    planner                     one node's part in one computation, made of
      tree, termination           broadcasts, sums, and knowing that a phase has ended
      shares, maxflow, routing    steps 1 to 3 of Table I
    machine                     one node for its whole life: epochs, made of
      channel, inquiry            links that notice loss and silence; the operator's questions
    delivery, forwarding        step 4: the source's window, and each arc's quota and pace
    messages, wire              what is said, and its bytes
"""
