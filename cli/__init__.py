"""The `braidcast` command."""
