"""Markdown tables of results."""

import numpy as np


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def print_groups(results, attribute, columns, total=True):
    """A row for each value of the attribute. `columns` maps a heading to a function of a list of results."""
    names = sorted({getattr(r, attribute) for r in results})
    groups = {name: [r for r in results if getattr(r, attribute) == name] for name in names}
    if total:
        groups["**all**"] = results
    rows = [[name, len(group), *(cell(group) for cell in columns.values())] for name, group in groups.items()]
    print_table([attribute, "Cases", *columns], rows)


def quantiles(values, levels=(0.05, 0.5, 0.95)):
    values = [value for value in values if not np.isnan(value)]
    if not values:
        return "-"
    return " / ".join(f"{q:.3g}" for q in np.quantile(values, levels, method="nearest"))


def share(flags):
    flags = list(flags)
    return f"{np.mean(flags):.0%}" if flags else "-"


def count_of(fault):
    """The column that counts results with this fault."""
    return lambda group: sum(fault in r.faults() for r in group)
