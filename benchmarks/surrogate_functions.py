"""The functions of surrogates.py. Those written here take rows of numbers from -1 to 1.

The held-out list was written before the kernel stand-in was, and no default was chosen by it.
"""

import numpy as np


def published(name, *arguments):
    """A function of uqtestfuns, whose inputs have their own distributions."""
    return name, arguments


def along(x, *weights):
    return x @ weights / np.linalg.norm(weights)


def bump(x, centre, width):
    return np.exp(-np.sum((x - centre) ** 2, axis=1) / width**2)


def resonance(x):
    """The amplitude of a driven oscillator."""
    mass, stiffness, damping, frequency = (np.array([1, 1, 0.3, 1]) + x * [0.2, 0.3, 0.1, 0.4]).T
    return 1 / np.hypot(stiffness - mass * frequency**2, damping * frequency)


def ringing(x):
    """Where a plucked spring is after some periods."""
    mass, stiffness, damping, time, start = (np.array([1, 4, 0.2, 4, 1]) + x * [0.2, 1, 0.1, 1, 0.3]).T
    return start * np.exp(-damping * time / (2 * mass)) * np.cos(np.sqrt(stiffness / mass) * time)


def planes(x):
    return np.max(x @ [[1, -0.6, 0.2], [0.5, 0.9, -1], [-0.3, 0.4, 0.6], [0.7, -0.2, -0.5]], axis=1)


DEVELOPMENT = {
    **{
        name: published(name)
        for name in ("Ishigami", "Borehole", "OTLCircuit", "Piston", "WingWeight", "Franke1")
    },
    "tanh ridge": (8, lambda x: np.tanh(2.5 * along(x, 1, -0.8, 0.7, 0.6, -0.5, 0.4, 0.3, 0.2))),
    "oblique kink": (3, lambda x: np.abs(along(x, 1, 0.7, -0.5) - 0.1) + 0.3 * x[:, 1] ** 2),
    "oblique jump": (2, lambda x: (along(x, 1, 0.6) > 0.2) + 0.5 * np.sin(2 * x[:, 0] - x[:, 1])),
    "ringing": (5, ringing),
    "bump": (4, lambda x: bump(x, [0.2, -0.3, 0.1, 0.4], 0.7)),
    "cone": (5, lambda x: np.linalg.norm(x - 0.2, axis=1)),
    "SobolG": published("SobolG", 4),
    "CircularPipeCrack": published("RSCircularPipeCrack"),
    "ConvexFailDomain": published("ConvexFailDomain"),
    "RSDampedOscillator": published("RSDampedOscillator"),
}

HELD_OUT = {
    "arctan ridge": (6, lambda x: np.arctan(4 * along(x, 0.9, 0.3, -1, 0.5, 0.7, -0.4) + 0.5)),
    "Gaussian ridge": (4, lambda x: np.exp(-5 * along(x, 1, -1, 0.6, 0.8) ** 2) + 0.2 * x[:, 0]),
    "two ridges": (5, lambda x: np.sin(3 * along(x, 1, 1, 0, 1, -1)) * np.exp(along(x, 0, 1, 1, -1, 0.5))),
    "hinge": (7, lambda x: np.maximum(along(x, 1, 0.9, -0.7, 0.6, 0.4, -0.3, 0.2) - 0.15, 0)),
    "highest plane": (4, planes),
    "step": (3, lambda x: np.where(along(x, 0.5, -1, 0.8) > -0.1, 2 + x[:, 0], np.cos(2 * x[:, 2]))),
    "disc": (2, lambda x: (np.hypot(x[:, 0] - 0.15, x[:, 1] + 0.1) < 0.6) + 0.4 * x[:, 0] * x[:, 1]),
    "resonance": (4, resonance),
    "two bumps": (3, lambda x: bump(x, [0.4, 0.3, -0.2], 0.5) - 0.7 * bump(x, [-0.5, -0.3, 0.4], 0.4)),
    "GenzContinuous": published("GenzContinuous", 3),
    "GenzDiscontinuous": published("GenzDiscontinuous", 2),
    **{
        name: published(name)
        for name in (
            "Franke2",
            "FourBranch",
            "RobotArm",
            "DetteCurved",
            "Friedman6D",
            "UndampedOscillator",
            "DampedOscillator",
        )
    },
}
