"""Formats of nodes and edges with named attributes."""
