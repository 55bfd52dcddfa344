"""Table I, step 4: which coded packets go along which arc, and when."""
