"""``python -m pmc_cvx`` is the ``pmc-cvx`` command."""

import sys

from pmc_cvx.cli import main

sys.exit(main())
