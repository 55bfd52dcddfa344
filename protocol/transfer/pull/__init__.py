"""Plain pieces, asked for by the head of an arc. It serves where every node is a receiver.

There coding gains nothing (Edmonds, 1973), and sending any piece that the head lacks reaches the
minimum cut (Massoulié, Twigg, Gkantsidis and Rodriguez, 2007). TCP holds back what does not fit,
so no capacity has to be known.

machine     one node's part: messages in, and what it tells its neighbours. Start here
asker       which pieces to ask of whom
supplier    answering
messages    what is said, and its bytes
"""
