"""The inner modules of release 0.1.0, which its pickles name. They are made up here, and filled on use."""

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

_NAMES = {
    "fitting": "result curve surface space variable domain dates uncertainty stored_polynomial",
    "active": "designs designs.design designs.aim designs.settings",
    "regression": "coresets lifts structures",
}


def install() -> None:
    """pickle imports this package before any module inside it, so these are there in time."""
    for name in (f"{folder}.{name}" for folder, names in _NAMES.items() for name in names.split()):
        spec = ModuleSpec(f"polyquery.{name}", None, is_package=name == "active.designs")
        module = sys.modules[spec.name] = module_from_spec(spec)
        vars(module)["__getattr__"] = partial(_member, name)


def _member(module: str, name: str) -> Any:
    if name.lstrip("_")[:1].isupper():  # tools that scan all modules load nothing
        from polyquery._old_pickles import CLASSES

        if name in CLASSES.get(module, ()):
            return CLASSES[module][name]
    raise AttributeError(f"module 'polyquery.{module}' has no attribute {name!r}")
