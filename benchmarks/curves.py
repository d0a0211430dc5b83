"""Curves that experimenters fit, for the benchmarks of fits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray


class Curve(NamedTuple):
    """`roughness` is the factor by which a rough start may miss each parameter."""

    model: Callable[..., Array]
    t: Array
    truth: list[float]
    noise: float
    roughness: list[float]

    def data(self, rng: np.random.Generator) -> Array:
        return self.model(self.t, *self.truth) + self.noise * rng.standard_normal(len(self.t))

    def start(self, rng: np.random.Generator, roughness: float = 1) -> Array:
        powers = roughness * rng.uniform(-1, 1, len(self.truth))
        return self.truth * np.power(self.roughness, powers)


def lorentzian(t: Array, height: Any, centre: Any, width: Any) -> Array:
    return height / (1 + ((t - centre) / width) ** 2)


CURVES = {
    "Inversion recovery": Curve(
        lambda t, top, depth, time: top - depth * np.exp(-t / time),
        np.linspace(0.05, 5, 30), [900, 1700, 1.1], 15, [30, 30, 8],
    ),
    "Dose and response": Curve(
        lambda t, low, rise, half, slope: low + rise / (1 + (half / t) ** slope),
        np.geomspace(1e-3, 100, 40), [5, 90, 0.4, 1.4], 2, [30, 30, 30, 3],
    ),
    "Lorentzian on a background": Curve(
        lambda t, height, centre, width, level: lorentzian(t, height, centre, width) + level,
        np.linspace(500, 540, 200), [30, 521, 1.5, 4], 0.5, [30, 1.01, 5, 30],
    ),
    "Two Lorentzians": Curve(
        lambda t, *p: lorentzian(t, *p[:3]) + lorentzian(t, *p[3:]),
        np.linspace(0, 10, 200), [3, 4, 0.4, 2, 6, 0.7], 0.05, [10, 1.15, 3, 10, 1.15, 3],
    ),
    "Damped oscillation": Curve(
        lambda t, a, rate, speed, level: a * np.exp(-rate * t) * np.cos(speed * t) + level,
        np.linspace(0, 6, 120), [2, 0.5, 5, 1], 0.05, [100, 5, 1.15, 10],
    ),
    "Stretched exponential": Curve(
        lambda t, a, time, power: a * np.exp(-((t / time) ** power)),
        np.geomspace(0.01, 50, 60), [10, 2, 0.6], 0.1, [30, 10, 3],
    ),
}  # fmt: skip
