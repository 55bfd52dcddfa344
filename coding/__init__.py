"""GF(2^8) and random linear network coding: step 4 of the paper's Table I."""
