"""`python -m distdm` is `distdm`."""

import sys

from distdm.cli.main import program

sys.exit(program())
