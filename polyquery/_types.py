"""Names for the array types that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose float64 in most arithmetic, so the name documents the dtype and `Any` avoids casts.
Floats: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Rule: TypeAlias = tuple[Floats, Floats]  # points that stand for a space, and their weights
Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"

EPS = float(np.finfo(np.float64).eps)
