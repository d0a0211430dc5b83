"""How often `least_squares` finds the best fit, beside SciPy's "trf" and "lm"."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from common import progress, publish
from curves import CURVES, Array, Curve

from galahad_trs.optimize import least_squares

DRAWS = 100  # of each curve
WAYS = {
    "ours": least_squares,
    "`trf`": scipy.optimize.least_squares,
    "`lm`": partial(scipy.optimize.least_squares, method="lm"),
}
CASES = {  # the roughness of the starts, whether the units vary, and whether there are bounds
    "Fair starts": (0.2, False, False),
    "Rough starts": (1, False, False),
    "Rough starts, nonnegative parameters": (1, False, True),
    "Fair starts, any units": (0.2, True, False),
    "Rough starts, any units": (1, True, False),
    "Rough starts, any units, nonnegative parameters": (1, True, True),
}


def finds_best(
    way: Callable[..., Any], curve: Curve, draw: int, roughness: float, varies: bool, bounded: bool
) -> bool:
    rng = np.random.default_rng(draw)
    y, start = curve.data(rng), curve.start(rng, roughness)
    unit, size = (
        10 ** (varies * rng.uniform(-12, 12, len(start))),
        10 ** (varies * rng.uniform(-15, 15)),
    )

    def residuals(p: Array) -> Array:
        return curve.model(curve.t, *p) - y

    best = scipy.optimize.least_squares(residuals, curve.truth, method="lm").cost
    with contextlib.suppress(ValueError):
        bounds = (0 if bounded else -np.inf, np.inf)
        fit = way(lambda p: size * residuals(p / unit), unit * start, bounds=bounds)
        return bool(fit.success and fit.cost <= 1.001 * best * size**2)
    return False


def rate(way: Callable[..., Any], case: tuple[float, bool, bool]) -> str:
    found = [finds_best(way, each, k, *case) for each in CURVES.values() for k in range(DRAWS)]
    return f"{100 * np.mean(found):.1f}%"


if __name__ == "__main__":
    rows = [["", *WAYS]]
    for name, case in CASES.items():
        progress(f"best fits: {name}")
        rates = ("" if case[2] and key == "`lm`" else rate(way, case) for key, way in WAYS.items())
        rows.append([name, *rates])
    publish("accuracy.md", "best-fits", rows)
