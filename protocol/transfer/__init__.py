"""Carrying a transfer's pieces to every receiver.

A *session* decides who takes part, and when a member is given up. A *scheduler* decides what an
arc carries next, and nothing else. There are two: one without a plan, and one with a plan.

pieces, spans   what is carried, and sets of piece numbers
session         the members, their progress, and the one timeout. Start here
ports           what a scheduler needs of its node, and what it offers
pull/           plain pieces, requested from whichever neighbour has them
coded/          coded packets, by the plan's quotas: Table I, step 4
"""
