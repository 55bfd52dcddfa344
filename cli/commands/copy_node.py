"""`braidcast copy-node`, which `copy` starts on each host."""

from argparse import Namespace

from braidcast.deploy.ssh.remote import serve_session


def copy_node(options: Namespace) -> int:
    serve_session(coded=options.coded)
