"""`python -m distdm.density` is `distdm density`."""

import sys

from distdm.cli.main import program

sys.exit(program("density"))
