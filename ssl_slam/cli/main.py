"""The entry point: the one place where errors become a line and an exit status."""

import logging
import os
import sys
from collections.abc import Sequence

from ssl_slam.cli.arguments import make_parser
from ssl_slam.core.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130  # what a shell reports for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = make_parser().parse_args(argv)
    # Our matrices are small: BLAS threads would only spin. They are counted when numpy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="ssl-slam: %(message)s")
    try:
        from ssl_slam.cli import commands

        getattr(commands, arguments.command)(arguments)
    except (InputError, OSError) as error:
        print(f"ssl-slam: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0
