"""`--out`, `--plot` and `--report`: files that a command writes, checked before it does any work."""

from __future__ import annotations

import io
import os
import shlex
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import typer

from polyquery import Fit, Fits
from polyquery.errors import BadValueError
from polyquery.files.replacing import check_writable, write_together

Out = Annotated[str | None, typer.Option("--out", metavar="FILE", help="Save the model here, as JSON.")]
Plot = Annotated[
    str | None, typer.Option("--plot", metavar="FILE", help="Draw the result as a .png, .svg or .pdf.")
]
Report = Annotated[
    str | None, typer.Option("--report", metavar="FILE", help="Write a report here, as one .html file.")
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file that holds results.")]

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_PAGES = (".html", ".htm")


@dataclass(frozen=True)
class Destinations:
    """The paths are absolute, since a user's function may change directory."""

    out: Path | None
    plot: Path | None
    report: Path | None = None
    words: Sequence[str] = ()  # of the command as it was typed, which the report quotes

    @staticmethod
    def checked(
        out: str | None, plot: str | None, force: bool, report: str | None = None, words: Sequence[str] = ()
    ) -> Destinations:
        """A picture or a report can be made again, so only `out` needs `force` to be replaced."""
        paths = [None if name is None else Path(name).absolute() for name in (out, plot, report)]
        outputs = Destinations(paths[0], paths[1], paths[2], words)
        if outputs.out is not None:
            require_writable("--out", outputs.out)
            if outputs.out.exists() and not force:
                raise BadValueError(
                    f"--out {out} exists", "choose another name, or pass --force to overwrite it"
                )
        if plot is not None:
            _require_own_file(outputs.paths, "--plot", plot, _PICTURES)
            _new_axes()
        if report is not None:
            _require_own_file(outputs.paths, "--report", report, _PAGES)
        return outputs

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.out, self.plot, self.report) if path is not None]

    def write(self, result: Any, x_label: str | None = None, y_label: str | None = None) -> None:
        """Save, draw and report a fit or a design: all, or none."""
        write_together(self.contents(result, x_label, y_label))

    def contents(
        self, result: Any, x_label: str | None = None, y_label: str | None = None
    ) -> dict[Path, bytes]:
        """What belongs in each file. The labels replace a plain x and y on the axes."""
        contents = {} if self.out is None else {self.out: as_saved(result, self.out)}
        if self.plot is not None:
            contents[self.plot] = _as_drawn(result, self.plot, x_label, y_label)
        if self.report is not None:
            details = {"command": shlex.join(["polyquery", *self.words])} if self.words else None
            contents[self.report] = _as_written(partial(result.report, details=details), self.report)
        return contents


def _require_own_file(paths: Sequence[Path], flag: str, name: str, endings: Sequence[str]) -> None:
    path = Path(name).absolute()
    is_taken = any(path in pair and are_one_file(*pair) for pair in combinations(paths, 2))
    if path.suffix.lower() not in endings or is_taken:
        raise BadValueError(f"{flag} {name} must be a file of its own that ends in {', '.join(endings)}")
    require_writable(flag, path)


def _as_drawn(result: Any, path: Path, x_label: str | None, y_label: str | None) -> bytes:
    options = {"kind": "all"} if isinstance(result, Fit | Fits) else {}
    figure, picture = result.plot(_new_axes(), **options).figure, io.BytesIO()
    for ax in figure.axes:
        if x_label and ax.get_xlabel() == "x":
            ax.set_xlabel(x_label, parse_math=False)
        if y_label and ax.get_ylabel() == "y":
            ax.set_ylabel(y_label, parse_math=False)
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    return picture.getvalue()


def as_saved(result: Any, path: Path) -> bytes:
    """What `result.save(path)` would write, with the file left as it is."""
    return _as_written(result.save, path)


def _as_written(write: Callable[[Path], None], path: Path) -> bytes:
    with tempfile.TemporaryDirectory(prefix=".polyquery-", dir=path.parent) as folder:
        write(draft := Path(folder, path.name))
        return draft.read_bytes()


def are_one_file(first: Path, second: Path) -> bool:
    """Whether the paths lead to one file, which need not exist yet. macOS and Windows ignore case."""
    if first.exists() and second.exists():
        return first.samefile(second)
    spelling = str.casefold if sys.platform in ("darwin", "win32") else str
    return spelling(str(first.resolve())) == spelling(str(second.resolve()))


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
    try:
        if path.exists():
            check_writable(path)
    except OSError as error:
        raise BadValueError(
            f"{flag}: {path} cannot be written ({error.strerror})",
            "close it in any program that has it open, or make it writable",
        ) from None


def _new_axes() -> Any:
    """Axes that belong to no window, so that no screen is needed."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BadValueError("--plot needs matplotlib", "install polyquery with its `plot` extra") from None
    return Figure(figsize=(8, 5.5), layout="tight").add_subplot()
