"""Ways to start a network, and to question one that runs."""
