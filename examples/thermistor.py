"""From a thermistor's formula to fixed-point C: the temperature for a 12-bit converter's counts.

The thermistor is the lower half of a voltage divider. The C code goes to standard output.
"""

import math
import sys

import polyquery as pq

NOMINAL, SERIES = 10_000, 10_000  # ohms: the thermistor at 25 °C, and the resistor above it
BETA = 3950  # kelvins
ZERO_CELSIUS = 273.15
FULL_SCALE = 4096
COUNTS = (142, 3995)  # from 125 °C to -40 °C
TOLERANCE = 0.05  # °C
BITS = 8  # fractional ones in the result, which is thus in 256ths of a degree


def celsius(counts: float) -> float:
    ohms = SERIES * counts / (FULL_SCALE - counts)
    return 1 / (1 / (ZERO_CELSIUS + 25) + math.log(ohms / NOMINAL) / BETA) - ZERO_CELSIUS


def main() -> None:
    fit = pq.fit(
        celsius,
        3,
        domain=COUNTS,
        p=math.inf,
        tol=TOLERANCE - 2**-BITS,  # leaves room for the rounding
        pieces="auto",
        shape="decreasing",
        through={FULL_SCALE / 2: 25},
    )
    print(f"{len(fit.breaks) - 1} cubics from {fit.n_queries} calls", file=sys.stderr)
    print(fit.to_code("c", name="thermistor_celsius", precision=f"q0:{BITS}"))


if __name__ == "__main__":
    main()
