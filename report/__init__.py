"""A plan for people to read: the summary, the page, figures and tables."""
