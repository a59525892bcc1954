"""A sensor's calibration for firmware: temperature from voltage for the type T thermocouple, 0 to 400 °C.

Give the path of NIST's ITS-90 table: a CSV file with a header, and columns of °C and mV.
"""

import argparse
import math

import numpy as np

import polyquery as pq

NIST_ERROR = 0.03  # °C, as stated for NIST's own inverse polynomial of degree 6
ROUNDING = 0.0005  # mV, in the table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    celsius, millivolts = np.loadtxt(parser.parse_args().table, delimiter=",", skiprows=1, unpack=True)
    wanted = (celsius >= 0) & (celsius <= 400)
    celsius, millivolts = celsius[wanted], millivolts[wanted]

    fit = pq.fit_data(millivolts, celsius, 6, p=math.inf)
    least_squares = pq.fit_data(millivolts, celsius, 6)
    print(fit.to_code("c", name="type_t_celsius"))
    print(f"maximum error {fit.error:.4f} °C on {fit.n_rows} rows")
    print(f"NIST's inverse polynomial: ±{NIST_ERROR} °C")
    print(f"least squares: {np.abs(least_squares(millivolts) - celsius).max():.4f} °C")
    print(f"the table's rounding alone: up to {ROUNDING * fit.gradient(millivolts).max():.4f} °C")


if __name__ == "__main__":
    main()
