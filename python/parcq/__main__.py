"""The `parcq` command."""

import logging
import os
import signal
import sys

from . import _native

LEVELS = {"off": logging.CRITICAL, "error": logging.ERROR, "info": logging.INFO, "debug": logging.DEBUG}


def main() -> int:
    """Runs the command line, as the Rust binary does."""
    for level in (logging.DEBUG, logging.INFO, logging.WARNING, logging.ERROR):
        logging.addLevelName(level, logging.getLevelName(level).lower())
    wanted = LEVELS.get(os.environ.get("RUST_LOG", "").lower(), logging.WARNING)
    logging.basicConfig(format="%(levelname)s: %(message)s", level=wanted)
    # The command answers Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["parcq", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
