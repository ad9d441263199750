"""`python -m sdpara_core` is the `sdpara` command."""

import sys

from .cli import program

sys.exit(program())
