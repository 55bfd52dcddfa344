"""The optional process that broadcasts step sizes and detects convergence."""
