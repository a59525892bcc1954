"""The user's function: a formula, or `file.py:function`."""

import importlib.util
import inspect
import os
import re
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from polyquery.cli.callables.outputs import selected
from polyquery.errors import BadValueError
from polyquery.files.formula import Function, parse_formula

Names: TypeAlias = tuple[str, ...] | None

_MODULE_NAME = "_polyquery_user_file"  # not the file's own name, which could be that of a loaded module


class NamedFunction:
    """The function that a command-line argument names. A Python file is run, as by `import`.

    It takes one number, or keyword arguments if there are `names`.
    It travels to a worker process as its name, since the file may hold what cannot be pickled.
    """

    def __init__(self, target: str, names: Names = None, outputs: tuple[str, ...] = ()) -> None:
        self._source = target, names, outputs, Path.cwd()
        self._function = _with_outputs(target, names, outputs)

    def __call__(self, /, *x: float, **point: float) -> float:
        return self._function(*x, **point)

    def __reduce__(self) -> tuple[Any, ...]:
        # The file is loaded on arrival, so that a failure to load it is not taken for a failed call.
        return _load_in_worker, self._source


@cache
def _load_in_worker(target: str, names: Names, outputs: tuple[str, ...], folder: Path) -> Function:
    os.chdir(folder)  # loading the file may have moved the process that started this one
    return _with_outputs(target, names, outputs)


def _with_outputs(target: str, names: Names, outputs: tuple[str, ...]) -> Function:
    function = _load(target, names)
    if not outputs:
        return function
    if ".py:" not in target:
        raise BadValueError(
            "--output names the results of a program or a function, and a formula has only one"
        )
    return lambda *x, **point: selected(function(*x, **point), outputs)


def _load(target: str, names: Names) -> Function:
    file, _, name = target.strip().rpartition(":")
    if target.strip().endswith(".py"):
        raise BadValueError(f"name the function too, as in {target.strip()}:FUNCTION")
    if not file.endswith(".py"):
        if file and name.isidentifier():
            raise BadValueError(f"a Python function is named as FILE.py:FUNCTION, not {target.strip()!r}")
        if names is None:
            return parse_formula(target)
        formula, words = parse_formula(target, names), set(re.findall(r"\w+", target))
        # A category that the formula leaves out must not fail for being no number.
        return lambda **point: formula(*(point[name] if name in words else 0 for name in names))
    return _without_exit(_pick(_import_file(Path(file)), name, file, names))


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_MODULE_NAME, path.resolve())
    if not path.is_file() or spec is None or spec.loader is None:
        raise BadValueError(f"{path}: no such file")
    module = sys.modules[_MODULE_NAME] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.resolve().parent))  # it may import its neighbours, as a script does
    try:
        spec.loader.exec_module(module)
    except SystemExit:
        raise BadValueError(
            f"{path} exits when it is loaded", "put its script part under if __name__ == '__main__'"
        ) from None
    except Exception as error:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == spec.origin
        ]
        place = f"{path}, line {frames[-1].lineno}" if frames else path
        raise BadValueError(f"{place}: {type(error).__name__}: {error}") from error
    return module


def _pick(module: ModuleType, name: str, file: str, names: Names) -> Any:
    function = getattr(module, name, None)
    if not callable(function):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == _MODULE_NAME]
        raise BadValueError(f"{file} has no function {name!r}", f"it defines {', '.join(own) or 'none'}")
    try:
        inspect.signature(function).bind(*[0.0] * (names is None), **dict.fromkeys(names or (), 0.0))
    except TypeError as error:
        wanted = (
            f"the keyword arguments {', '.join(names)}" if names else "one number, or have a --var for each"
        )
        raise BadValueError(f"{file}:{name} must take {wanted}: {error}") from None
    except ValueError:
        pass  # some compiled functions have no signature to check
    return function


def _without_exit(function: Function) -> Function:
    """Make `sys.exit` a failed call. It would otherwise end the command with no result and status 0."""

    def call(*x: float, **point: float) -> float:
        try:
            return function(*x, **point)
        except SystemExit as request:
            raise RuntimeError(f"the function called sys.exit({request.code!r})") from None

    return call
