"""From inputs to sensitivities: what decides how far a thrown ball flies through the air?"""

import math

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import polyquery as pq

INPUTS = {
    "speed": stats.norm(30, 1.5),  # m/s
    "angle": (25, 50),  # degrees
    "drag": stats.lognorm(0.2, scale=0.006),  # deceleration over speed squared, 1/m
    "wind": stats.norm(0, 2),  # m/s, from behind
    "height": (1.6, 2.2),  # m
}
GRAVITY = 9.81


def distance(speed: float, angle: float, drag: float, wind: float, height: float) -> float:
    def motion(time: float, state: np.ndarray) -> list[float]:
        _, _, forward, up = state
        braking = drag * math.hypot(forward - wind, up)
        return [forward, up, -braking * (forward - wind), -braking * up - GRAVITY]

    def ground(time: float, state: np.ndarray) -> float:
        return state[1]

    ground.terminal = True
    start = [0, height, speed * math.cos(math.radians(angle)), speed * math.sin(math.radians(angle))]
    return solve_ivp(motion, (0, 60), start, events=ground, rtol=1e-9).y_events[0][0][0]


def main() -> None:
    fit = pq.fit(distance, domain=INPUTS, budget=80, rng=0)
    print(fit)

    # This simulation is cheap enough to check the estimate on fresh inputs.
    rng = np.random.default_rng(1)
    fresh = {
        name: rng.uniform(*law, 200) if isinstance(law, tuple) else law.rvs(200, random_state=rng)
        for name, law in INPUTS.items()
    }
    misses = np.vectorize(distance)(**fresh) - fit(fresh)
    print(f"true RMS error {np.sqrt(np.mean(misses**2)):.6g}")


if __name__ == "__main__":
    main()
