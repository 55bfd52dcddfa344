"""`braidcast copy-node`, which `copy` starts on each host."""

from argparse import Namespace

from braidcast.deploy.ssh.greeting import greeting


def copy_node(options: Namespace) -> int:
    if options.greet:
        print(greeting().decode(), end="")
        return 0
    from braidcast.deploy.ssh.remote import serve_session

    serve_session(coded=options.coded)
