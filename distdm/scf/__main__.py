"""`python -m distdm.scf` is `distdm scf`."""

import sys

from distdm.cli.main import program

sys.exit(program("scf"))
