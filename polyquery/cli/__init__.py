"""The `polyquery` command. Each subcommand has a file, and `app` lists them."""

import gc
import sys
from collections.abc import Sequence

# New objects between two runs of the collector. At Python's 700, it would take a tenth of a short command.
_COLLECT_AFTER = 200_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 when done, 2 for bad input, 1 for anything else."""
    # Left to find the arguments itself, Typer would expand the * of a formula on Windows.
    words = tuple(sys.argv[1:] if arguments is None else arguments)
    # The collector is left alone in a caller's process, and where the user's own code will run.
    if is_ours := arguments is None and words[:1] != ("approx",):
        gc.set_threshold(_COLLECT_AFTER)
    from polyquery.cli.app import app
    from polyquery.cli.terminal import reporting

    try:
        with reporting():
            app(args=words, prog_name="polyquery", obj=words)  # a report quotes them
    finally:
        if is_ours:
            gc.freeze()  # the last collection would only search what is about to vanish
