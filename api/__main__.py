import sys

from braidcast.cli.main import script

sys.exit(script())
