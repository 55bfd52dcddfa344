"""A plan as a page, as figures and as tables."""
