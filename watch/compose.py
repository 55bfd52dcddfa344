"""`python -m braidcast.watch.compose PORT`: the Compose operator's last line, the page's address.

The page's own service prints it too, but early, and the nodes' logs soon push it off the screen.
"""

import sys
from pathlib import Path

from braidcast.deploy.configs import OPERATOR_FILE
from braidcast.node.config import OperatorConfig
from braidcast.node.configfile import load_config
from braidcast.watch.address import LOOPBACK, invitation, token_of, url_of

if __name__ == "__main__":
    secret = load_config(Path(OPERATOR_FILE), OperatorConfig).secret_key
    print(invitation(url_of(LOOPBACK, int(sys.argv[1]), token_of(secret))))
