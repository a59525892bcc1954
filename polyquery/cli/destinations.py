"""`--out` and `--plot`: files that a command writes, checked before it does any work."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from polyquery.errors import BadValueError
from polyquery.files.documents import write_atomically

Out = Annotated[str | None, typer.Option("--out", metavar="FILE", help="Save the model here, as JSON.")]
Plot = Annotated[
    str | None, typer.Option("--plot", metavar="FILE", help="Draw the result as a .png, .svg or .pdf.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file that holds results.")]

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


@dataclass(frozen=True)
class Destinations:
    """The paths are absolute, since a user's function may change directory."""

    out: Path | None
    plot: Path | None

    @staticmethod
    def checked(out: str | None, plot: str | None, force: bool) -> Destinations:
        """A picture can be drawn again, so only `out` needs `force` to be replaced."""
        outputs = Destinations(*(None if name is None else Path(name).absolute() for name in (out, plot)))
        if outputs.out is not None:
            require_writable("--out", outputs.out)
            if outputs.out.exists() and not force:
                raise BadValueError(
                    f"--out {out} exists", "choose another name, or pass --force to overwrite it"
                )
        if outputs.plot is not None:
            if outputs.plot.suffix.lower() not in _PICTURES or outputs.plot == outputs.out:
                raise BadValueError(
                    f"--plot {plot} must be a file of its own that ends in {', '.join(_PICTURES)}"
                )
            require_writable("--plot", outputs.plot)
            _new_axes()
        return outputs

    def write(self, result: Any, x_label: str | None = None, y_label: str | None = None) -> None:
        """Save and draw a fit or a design. The labels replace a plain x and y on the axes."""
        if self.out is not None:
            result.save(self.out)
        if self.plot is None:
            return
        figure, picture = result.plot(_new_axes()).figure, io.BytesIO()
        for ax in figure.axes:
            if x_label and ax.get_xlabel() == "x":
                ax.set_xlabel(x_label, parse_math=False)
            if y_label and ax.get_ylabel() == "y":
                ax.set_ylabel(y_label, parse_math=False)
        figure.savefig(picture, format=self.plot.suffix[1:].lower(), dpi=130)
        write_atomically(self.plot, picture.getvalue())


def require_apart(inputs: Sequence[str | Path | None], **outputs: str | None) -> None:
    """Not even --force lets a command write something else over the files that it reads."""
    existing = [Path(name) for name in inputs if name is not None and Path(name).is_file()]
    for flag, name in outputs.items():
        if name is not None and Path(name).is_file() and any(map(Path(name).samefile, existing)):
            raise BadValueError(f"--{flag} {name} is a file that this command reads", "choose another name")


def require_writable(flag: str, path: Path) -> None:
    if path.exists() and not path.is_file():
        raise BadValueError(f"{flag} {path} is not a plain file", "name one")
    if not path.parent.is_dir():
        raise BadValueError(f"{flag}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise BadValueError(f"{flag}: the folder {path.parent} cannot be written to")


def _new_axes() -> Any:
    """Axes that belong to no window, so that no screen is needed."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BadValueError("--plot needs matplotlib", "install polyquery with its `plot` extra") from None
    return Figure(figsize=(8, 5.5), layout="tight").add_subplot()
