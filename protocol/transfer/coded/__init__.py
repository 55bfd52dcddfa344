"""The scheduler with a plan, Table I's step 4: which coded packets go along which arc, and when.

Receivers request the pieces that they lack. The source pulls those from the sender, and puts each
into one stream for all. That is cut into generations, and those into packets, which are coded.

scheduler     one node for its whole life: one transfer after another. Start here
transfer      one node's part in one transfer, made of
  forwarding    each arc's quota, and how far its inputs let it go
  outlets       which arc's turn it is
  receiving     a receiver's requests and reports
source        the source's part: the window of generations, with
  stream        pieces as one stream of bytes, and back
  shapes        the sizes of generations and packets
  recipients    the receivers' requests and progress
feeder        the sender's part
packets       the arithmetic that all this needs
messages      what is said, and its bytes
"""
