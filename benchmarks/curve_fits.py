"""`curve_fit` and `curve_fit_batch` beside SciPy's `curve_fit`: MINPACK, or with bounds "trf"."""

import sys
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from common import best_times, figure, geometric_mean, progress, publish
from curves import CURVES, Curve

from galahad_trs.optimize import curve_fit, curve_fit_batch

BATCH, SAMPLE = 4000, 40  # curves; SciPy's time is that of the sample, scaled up


def leads(curve: Curve, bounds: Any) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    Y, p0 = np.array([curve.data(rng) for _ in range(BATCH)]), curve.start(rng, 0.2)

    def loop(fit: Any) -> list[Any]:
        return [fit(curve.model, curve.t, y, p0, bounds=bounds) for y in Y[:SAMPLE]]

    batch = partial(curve_fit_batch, curve.model, curve.t, Y, p0, bounds=bounds)
    for ours, row, (popt, pcov) in zip(
        loop(curve_fit), batch().popt, loop(scipy.optimize.curve_fit), strict=False
    ):
        if not np.all(abs(np.array([ours[0], row]) - popt) < 0.02 * np.sqrt(pcov.diagonal())):
            sys.exit(f"our parameters are {ours[0]} and {row}, and SciPy's {popt}")
    calls = {"theirs": partial(loop, scipy.optimize.curve_fit), "ours": partial(loop, curve_fit)}
    theirs, ours, together = best_times(calls | {"batch": batch}, 0.3).values()
    return theirs / ours, theirs * BATCH / SAMPLE / together


if __name__ == "__main__":
    table = {}
    for name, curve in CURVES.items():
        progress(f"curve fits: {name}")
        table[name] = [*leads(curve, (-np.inf, np.inf)), *leads(curve, (0, np.inf))]
    table["Geometric mean"] = [geometric_mean(each) for each in zip(*table.values(), strict=True)]
    heading = ["curve", "`curve_fit`", "batch", "`curve_fit`, with bounds", "batch, with bounds"]
    rows = [[name, *(f"{figure(each)}×" for each in found)] for name, found in table.items()]
    publish("performance.md", "curve-fits", [heading, *rows])
