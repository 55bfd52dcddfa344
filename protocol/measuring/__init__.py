"""Finding out what links and hosts really carry, while data flows.

machine       one node for its whole life; it wraps delivery, and sees all that is sent and arrives
  watch         noticing that an arc or a host carries less than planned, with a `meter` on each arc
  trials        finding out that it carries more, with a `prober` that fills arcs with padding
  estimator     the estimates: whom to blame, when to try again, and how they settle
messages      what is said
"""
