"""The protocol as state machines: no sockets, no clock, no global randomness.

With Table I of the paper open, start at `planning/algorithm.py`, which holds its steps in order.

    planning/     steps 1 to 3: the shares, the max-flows and the proof
      algorithm, refinement       Table I, as the source leads the network through it
      schedule                    the step sizes, and when to stop: all that a coordinator does
      subgradient, accelerated    the arithmetic of the two rules; `weights` leads the second
      local/                      one node's part in one computation
        tree, phases, termination   broadcasts, sums, and knowing that a phase has ended
        shares, maxflow, routing    the three steps
      trace                       what nodes remember of the rounds
      epochs, changeover          planning again after a change; the plan that data follows
    transfer/     pieces to every receiver: pulled, or coded by the plan, which is step 4
    rate/         what an arc may send now, and what it has been seen to carry
    control/      what an operator asks, and is told

The files at the top make a node of these, for its whole life.

    machine, source, coordinator    frames and ticks go in; frames and events come out
    channel                         a link that repeats what is lost, and notices silence
    terms                           a node's links and limits, and changes to them
    frames, schema, wire, errors    what is said, and its bytes
"""
