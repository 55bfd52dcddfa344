"""`braidcast copy-node`, which `copy` starts on each host."""

from argparse import Namespace

from braidcast.deploy.ssh.remote import serve_session


def copy_node(_: Namespace) -> int:
    serve_session()
