"""Find, prove and deliver the maximum multicast rate of a network."""
