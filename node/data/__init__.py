"""Connections for data: large frames over ZeroMQ, sealed with AES-GCM. Start at `links.py`."""
