"""The `polyquery` command. Each subcommand has a file, and `app` lists them."""

import gc
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 when done, 2 for bad input, 1 for anything else."""
    if arguments is None:  # the process is ours
        _load_without_collecting()
    from polyquery.cli.app import app
    from polyquery.cli.terminal import reporting

    with reporting():
        # Left to find the arguments itself, Typer would expand the * of a formula on Windows.
        words = tuple(sys.argv[1:] if arguments is None else arguments)
        app(args=words, prog_name="polyquery", obj=words)  # a report quotes them


def _load_without_collecting() -> None:
    """What imports create lives to the end. The collector would search it again and again, and at exit."""
    gc.disable()
    try:
        import polyquery.cli.app  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
