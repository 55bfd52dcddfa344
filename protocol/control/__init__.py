"""What an operator asks of a running network, and is told."""
