"""`python -m ssl_slam` is `ssl-slam`."""

import sys

from ssl_slam.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
