"""The `cosim` command. Each subcommand imports what it needs, so that help comes at once."""

import sys
from collections.abc import Sequence

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Ends with `SystemExit`."""
    try:
        from cosim.cli.commands import app

        app(list(sys.argv[1:] if arguments is None else arguments) or ["--help"], prog_name="cosim")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
