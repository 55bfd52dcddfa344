"""Ways to start a network, and what they share."""
