"""`python -m fdjax` is the `fdjax` command."""

import sys

from fdjax.cli import main

sys.exit(main())
