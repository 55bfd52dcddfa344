"""The network model, file readers, the plan and its verifier."""
