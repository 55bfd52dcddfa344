"""The one transport: frames over ZeroMQ, sealed with AES-GCM. Start at `links.py`."""
