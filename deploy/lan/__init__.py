"""A network across machines: their addresses, ports and services."""
