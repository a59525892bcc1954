"""Replace an ODE solve by a polynomial: the period of a pendulum as a function of its amplitude."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import polyquery as pq


def period(amplitude: float) -> float:
    """Release a pendulum of unit frequency at this angle, and time a quarter of its swing."""

    def vertical(time: float, state: np.ndarray) -> float:
        return state[0]

    vertical.terminal = True
    swing = solve_ivp(
        lambda time, state: (state[1], -math.sin(state[0])),
        (0, 50),
        (amplitude, 0),
        events=vertical,
        rtol=1e-11,
        atol=1e-13,
    )
    return 4 * swing.t_events[0][0]


def main() -> None:
    fit = pq.fit(period, 8, domain=(0.1, 2.5), p=math.inf, budget=36, rng=0)
    print(fit)

    # This problem has a closed form, so the estimate can be checked.
    amplitudes = np.linspace(0.1, 2.5, 10_001)
    exact = 4 * ellipk(np.sin(amplitudes / 2) ** 2)
    print(f"true maximum error {np.abs(fit(amplitudes) - exact).max():.6g}")


if __name__ == "__main__":
    main()
