"""``python -m arviz_evidence``."""

import sys

from arviz_evidence.cli import main

sys.exit(main())
