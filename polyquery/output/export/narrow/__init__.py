"""C for small processors: in float32, or in fixed point.

The numbers are chosen for the type, the code's very arithmetic is run against the fit, and the comment
states what that found.
"""

from polyquery.output.export.narrow.formats import Precision, checked_precision
from polyquery.output.export.narrow.source import outputs_to_c, to_c

__all__ = ["Precision", "checked_precision", "outputs_to_c", "to_c"]
