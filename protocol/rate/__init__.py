"""What an arc may send now, and what it has been seen to carry. Rates are in bytes a second.

bucket        a token bucket, and what a message takes of a link
controller    at the tail of a planned arc: the bucket at the plan's share, and TCP's back-pressure
estimator     from the controllers' readings to the capacities that are planned with
padding       the experiments of `braidcast measure`
window        at the head of an arc without a plan: how much to ask for
"""
