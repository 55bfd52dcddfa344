"""Getting a node onto a host that has none.

The sender packs its own interpreter into a *bundle*, or else wheels for the host's. `starter.py`
then talks the host's shell through `host.sh`, which keeps the bundle and runs it.
"""
