"""Table I, step 4: which coded packets go along which arc, and when.

stream, ports       what delivery offers, and what it needs of the program around it
machine             one node for its whole life: a transfer after another, each of them
  transfer            one node's part, made of
    forwarding          each arc's quota, and how far its inputs let it go
    arcs, pacing        when an arc may send
    receiving           a receiver's reports and replies
  source              the source's part: the window, with `shapes` and `recipients`
upload              the operator's part
messages            what is said, and its bytes
"""
