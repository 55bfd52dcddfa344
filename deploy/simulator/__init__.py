"""A network inside one process, with a simulated clock."""
