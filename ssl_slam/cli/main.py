"""The entry point: the one place where errors become a line and an exit status."""

import io
import logging
import sys
from collections.abc import Sequence

from ssl_slam.cli.arguments import make_parser, with_negatives_joined
from ssl_slam.core.errors import InputError
from ssl_slam.process import BAD_INPUT, import_for_good, tune_process

INTERRUPTED = 130  # what a shell reports for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = make_parser().parse_args(
        with_negatives_joined(sys.argv[1:] if argv is None else argv)
    )
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A path may hold what the terminal cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="ssl-slam: %(message)s")
    try:
        getattr(import_for_good("ssl_slam.cli.commands"), arguments.command)(arguments)
    except (InputError, OSError) as error:
        print(f"ssl-slam: {error}", file=sys.stderr)
        return BAD_INPUT
    except ModuleNotFoundError as error:
        if error.name != "rosbags":  # the one dependency that rosdep does not install
            raise
        print("ssl-slam: This needs rosbags. Install it: pip install rosbags.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0
