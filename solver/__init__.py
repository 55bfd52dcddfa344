"""The same rules in one process, on arrays; and the paper's linear programs."""
