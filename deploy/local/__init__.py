"""A network as one process for each node, on this machine."""
