"""One node's side of one epoch. It knows its own links, by number. Start at `computation.py`."""
