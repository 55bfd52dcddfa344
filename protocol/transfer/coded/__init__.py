"""Table I, step 4: which coded packets go along which arc, and when.

stream, packets     what it offers, and the arithmetic that it needs
transfer            one node's part, made of
  forwarding          each arc's quota, and how far its inputs let it go
  outlets             which arc's turn it is
  receiving           a receiver's reports and replies
source              the source's part: the window, with `shapes` and `recipients`
upload              the operator's part
messages            what is said, and its bytes
"""
