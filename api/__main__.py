import sys

from braidcast.cli.main import main

sys.exit(main())
