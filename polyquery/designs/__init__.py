"""Experiments that someone else runs: where to measure, and the fit of what comes back."""

from polyquery.designs.design import Design, plan
from polyquery.designs.storage import FORMAT, VERSION, design_from_document

__all__ = ["FORMAT", "VERSION", "Design", "design_from_document", "plan"]
