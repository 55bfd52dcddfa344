"""One node's process: its config, its ZeroMQ links and its actor loop."""
