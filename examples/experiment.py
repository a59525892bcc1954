"""One experiment from its plan to its report: the settings at which a made-up reaction yields most.

The files go to the folder that is named on the command line, or else to the current one.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import polyquery as pq

FACTORS = {"temp": (40, 80), "time": (10, 50), "catalyst": pq.Levels(["Pt", "Pd", "Ni"])}


def read_rows(sheet: Path) -> list[dict[str, str]]:
    with sheet.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def write_rows(sheet: Path, rows: list[dict[str, str]]) -> None:
    with sheet.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, ["run", "block", *FACTORS, "yield"])
        writer.writeheader()
        writer.writerows(rows)


def write_sheet(design: pq.Design, sheet: Path) -> None:
    """The files that `polyquery plan --out` writes, so that `polyquery fit` can take them too."""
    runs = enumerate(zip(design.blocks, design.points, strict=True), 1)
    write_rows(
        sheet, [{"run": n, "block": day, **dict(zip(FACTORS, x, strict=True))} for n, (day, x) in runs]
    )
    design.save(sheet.with_suffix(".plan.json"))


def work_at_the_bench(sheet: Path) -> None:
    """Stands for two days of runs. The true optimum is 65 °C for 35 minutes on Pd, and yields 90."""
    noise, rows = np.random.default_rng(0), read_rows(sheet)
    for row in rows:
        heat, wait = (float(row["temp"]) - 65) / 10, (float(row["time"]) - 35) / 10
        level = {"Pt": 84, "Pd": 90, "Ni": 79}[row["catalyst"]] + {"1": -1.5, "2": 1.5}[row["block"]]
        row["yield"] = f"{level - 3 * heat**2 - 2 * wait**2 - heat * wait + noise.normal(scale=0.5):.1f}"
    write_rows(sheet, rows)


def fit_sheet(sheet: Path) -> pq.Fit:
    """The runs are taken as the sheet has them, since a setting may have been corrected there."""
    design, rows = pq.load(sheet.with_suffix(".plan.json")), read_rows(sheet)
    x = [[float(row["temp"]), float(row["time"]), row["catalyst"]] for row in rows]
    return design.fit([float(row["yield"]) for row in rows], x=x, blocks=[row["block"] for row in rows])


def main(folder: Path) -> None:
    sheet, report = folder / "runs.csv", folder / "report.html"
    if sheet.exists():
        sys.exit(f"{sheet} exists and may hold results; name another folder")
    design = pq.plan(
        2,
        24,
        domain=FACTORS,
        criterion="D",
        blocks=2,
        responses=["yield"],
        step={"temp": 1, "time": 5},
        bench=True,
        rng=0,
    )
    print(design.summary())
    write_sheet(design, sheet)
    work_at_the_bench(sheet)

    fit = fit_sheet(sheet)
    print(fit.statistics())
    best = fit.maximum()
    low, high = fit.band(best.x)
    print("best setting {temp:.1f} °C for {time:.1f} minutes on {catalyst}".format(**best.x))
    print(f"its yield is {best.value:.1f}, from {low:.1f} to {high:.1f} with 95% confidence")
    fit.report(report)
    print(f"wrote {sheet} and {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
