"""`python -m distdm` is `distdm`."""

import sys

from distdm.cli.main import main

sys.exit(main())
