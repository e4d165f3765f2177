"""`python -m distdm.scf` is `distdm scf`."""

import sys

from distdm.cli.main import main

sys.exit(main(["scf", *sys.argv[1:]]))
