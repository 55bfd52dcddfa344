"""Carrying a transfer's pieces to every receiver.

One rule says what an arc carries next. On a network with a plan it is a coded packet, by the plan's
quotas. Without one, as in `copy`, every node is a receiver, and the head asks for a piece.

pieces, spans   what is carried, and sets of it
members         what the sender knows of each receiver
machine         a planned network's node for its whole life: one transfer after another
asking/         plain pieces, asked for by the head of an arc
coded/          generations, by the plan's quotas: Table I, step 4
"""
