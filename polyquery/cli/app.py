"""The list of commands."""

from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import polyquery as pq
from polyquery.cli.commands.approx import approx
from polyquery.cli.commands.export import export
from polyquery.cli.commands.fit import fit
from polyquery.cli.commands.plan import plan
from polyquery.cli.commands.predict import predict
from polyquery.cli.terminal import reporting_ctrl_c, warn_of_repeats


class Commands(TyperGroup):
    """Takes Ctrl-C before Typer does, which would leave without a word."""

    def invoke(self, ctx: Any) -> Any:
        with reporting_ctrl_c():
            return super().invoke(ctx)


app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # usage errors quote the user's text, which may hold [brackets]
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)


class Command(TyperCommand):
    """Warns of an option that is given twice, where Typer would drop the first in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple:
                warn_of_repeats("/".join([option.opts[0], *option.secondary_opts]), count)
        return super().parse_args(ctx, args)


class SignedArguments(Command):
    """A command whose arguments may start with a minus, as `-x^2` does."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        def is_signed(word: str) -> bool:
            return word.startswith("-") and not word.startswith("--") and word != "-h"

        # Behind a space, a word is no option, and numbers and formulas mean the same.
        return super().parse_args(ctx, [f" {word}" if is_signed(word) else word for word in args])


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"polyquery {pq.__version__}")
        raise typer.Exit


@app.callback()
def polyquery(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The best polynomial in any lp norm, for a function or for a table.

    \b
    Examples:
      polyquery approx 'exp(x)' --degree 4 --norm inf
      polyquery fit data.csv --x load --y signal --degree 2
    """


app.command(cls=SignedArguments)(approx)
app.command(cls=Command)(fit)
app.command(cls=SignedArguments)(plan)
app.command(cls=SignedArguments)(predict)
app.command(cls=Command)(export)
