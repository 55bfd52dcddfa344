"""Table I, steps 1 to 3: the shares, the max-flows and the proof. Start at `algorithm.py`."""
