"""Starting a node on a host that has no Braidcast.

The sender packs a *bundle*: its own interpreter, or else wheels for the host's. `host.py` then
drives the host's shell through the functions of `host.sh`, which cache the bundle and run it.
A host gets it by a `fetch` from one of the `suppliers` that have it, or else from the sender.
"""
