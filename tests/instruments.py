"""Made-up tables in the forms that instruments save. In each, `signal` is one quadratic of `load`."""

import numpy as np
from numpy.polynomial import polynomial

COEFFICIENTS = [-0.75, 2.5, 0.04]
LOAD = np.arange(3, 17) / 4
SIGNAL = polynomial.polyval(LOAD, COEFFICIENTS)  # exact in four decimals


def _rows(template, decimal="."):
    rows = enumerate(zip(LOAD, SIGNAL, strict=True), start=1)
    return [template.format(n=n, x=x, y=y).replace(".", decimal) for n, (x, y) in rows]


def _file(lines, encoding="ascii", newline="\r\n"):
    return "".join(line + newline for line in lines).encode(encoding)


INSTRUMENTS = {
    "plain.csv": _file(["load,signal", *_rows("{x},{y:.4f}")], newline="\n"),
    # UTF-16 with its mark, and a preamble with gaps, a comma and a number.
    "calorimeter.txt": _file(
        [
            "\ufeffBatch K, pan 7",
            "",
            "Weight: 8.25 mg",
            "",
            "step;load;signal;Furnace (°C)",
            *_rows("{n};{x};{y:.4f};{n}5.5"),
        ],
        "utf-16-le",
    ),
    # Latin-1, tabs with one too many in the header, and decimal commas before exponents of three digits.
    "potentiostat.mpt": _file(
        [
            "TEXT DATA FILE",
            "Lines before the data : 5",
            "Electrode : 0,125 mm²",
            "",
            "cycle\tload\tsignal\t",
            *(row.replace("E+", "E+0").replace("E-", "E-0") for row in _rows("1\t{x:.6E}\t{y:.6E}", ",")),
        ],
        "latin-1",
    ),
    # Settings with the table's own delimiter, a delimiter that ends each row, and a first row of blanks.
    "spectrometer.txt": _file(
        [
            "Device;QX-40",
            "exposure(ms);250",
            "slit;0,5",
            "dark level;1,75",
            "",
            "pixel;load;signal;",
            "0;  ;  ;",
            *_rows("{n};{x:.3f};{y:.4f};", ","),
        ]
    ),
}

# A spreadsheet took the decimal points of `signal` for marks of thousands.
DAMAGED = _file(
    ["load;signal", "0,75;1.147.512", "1;179.004", "1,25;24.375.263", "1,5;3.090.071"], newline="\n"
)
