"""The scheduler without a plan: the head of an arc requests plain pieces.

It serves where every node is a receiver. There coding gains nothing (Edmonds, 1973), and sending
any piece that the head lacks reaches the minimum cut (Massoulié, Twigg, Gkantsidis and Rodriguez,
2007). TCP holds back what does not fit, so no capacity has to be known.

scheduler    one node's part: messages in, and announcements of what it holds. Start here
downloader   which pieces to request from which peer
  peers      what it knows of each, and of each path to it
  choice     the rarest first
  claims     how the hosts of a site agree who requests a piece from afar
uploader     responding to requests
messages     what is said, and its bytes
"""
