"""`python -m distdm.density` is `distdm density`."""

import sys

from distdm.cli.main import main

sys.exit(main(["density", *sys.argv[1:]]))
