"""Sweeps each parameter that selects a route, through each entry, and lists the jumps in time.

Neighbours differ by a factor of 2 ** (1 / 4), so even a cost that grows as the cube rises by only
1.7 between them. Arguments name the sweeps to run; a plot goes to build/cliffs.png.
"""

import sys
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from common import DOCS, figure, progress

from galahad_trs import Solver, solve, solve_least_squares, trs

JUMP = 2
Calls = dict[str, Callable[[], object]]
Generator = np.random.Generator


class Sweep(NamedTuple):
    calls: Callable[[Generator, Any], Calls]
    first: float
    last: float

    def values(self) -> Iterator[float]:
        """Whole numbers, if the ends are."""
        count = 1 + round(4 * np.log2(self.last / self.first))
        values = np.geomspace(self.first, self.last, count)
        yield from np.unique(values.round().astype(int)) if type(self.first) is int else values


def through_trs(H: Any, g: Any, radius: float) -> object:
    lower = sp.tril(H, format="coo")
    trs.load(len(g), "coordinate", lower.nnz, lower.row, lower.col, None, trs.initialize())
    x = trs.solve_problem(len(g), radius, 0.0, g, lower.nnz, lower.data)
    trs.terminate()
    return x


def quadratic(rng: Generator, H: Any, radius: float = 1.0, A: Any = None) -> Calls:
    """A `Solver` gets a new gradient each time."""
    n = H.shape[0]
    gradients, solver = rng.standard_normal((2, n)) / np.sqrt(n), Solver(H, A=A)
    calls: Calls = {
        "solve": partial(solve, H, gradients[0], radius, A=A),
        "Solver": lambda: [solver.solve(g, radius) for g in gradients],
    }
    if A is None and H.ndim == 2:
        calls["trs"] = partial(through_trs, H, gradients[0], radius)
    return calls


def squares(rng: Generator, J: Any, radius: float = 0.1) -> Calls:
    b = rng.standard_normal(J.shape[0])
    return {"solve_least_squares": partial(solve_least_squares, J, b, radius)}


def dense(rng: Generator, n: int) -> Any:
    B = rng.standard_normal((n, n))
    return (B + B.T) / np.sqrt(2 * n)


def band(rng: Generator, n: int, width: int) -> Any:
    entries = rng.standard_normal((width, n)) / np.sqrt(2 * width)
    L = sp.dia_array((entries, -np.arange(1, width + 1)), shape=(n, n))
    return sp.csr_array(L + L.T)


def differences(side: int) -> Any:
    """The gradient on a square grid."""
    D, eye = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    return sp.csr_array(sp.vstack([sp.kron(D, eye), sp.kron(eye, D)]))


def grid(side: int) -> Any:
    D = differences(side)
    return sp.csr_array(D.T @ D - 0.05 * sp.eye_array(side**2))


def scattered(rng: Generator, rows: int, n: int, density: float) -> Any:
    return sp.random_array((rows, n), density=density, rng=rng, format="csr")


def scattered_hessian(rng: Generator, density: float) -> Calls:
    B = scattered(rng, 400, 400, density / 2)
    return quadratic(rng, sp.csr_array(B + B.T))


def with_rows(rng: Generator, H: Any, m: int) -> Calls:
    return quadratic(rng, H, A=rng.standard_normal((m, H.shape[0])))


def with_density(rng: Generator, density: float) -> Calls:
    return quadratic(rng, grid(50), A=scattered(rng, 40, 2500, density))


SWEEPS = {
    "dense: n": Sweep(lambda rng, n: quadratic(rng, dense(rng, n)), 4, 1400),
    "dense: radius": Sweep(lambda rng, r: quadratic(rng, dense(rng, 200), r), 0.01, 1000.0),
    "dense: m": Sweep(lambda rng, m: with_rows(rng, dense(rng, 400), m), 1, 390),
    "diagonal: n": Sweep(lambda rng, n: quadratic(rng, rng.standard_normal(n)), 4, 200_000),
    "diagonal: m": Sweep(lambda rng, m: with_rows(rng, rng.standard_normal(4000), m), 1, 500),
    "band: width": Sweep(lambda rng, width: quadratic(rng, band(rng, 4000, width)), 1, 200),
    "grid: side": Sweep(lambda rng, side: quadratic(rng, grid(side), 30.0), 4, 150),
    "grid: radius": Sweep(lambda rng, r: quadratic(rng, grid(60), r), 0.01, 1000.0),
    "grid: m": Sweep(lambda rng, m: with_rows(rng, grid(50), m), 1, 300),
    "grid: density of A": Sweep(with_density, 0.002, 1.0),
    "scattered: density": Sweep(scattered_hessian, 0.002, 0.5),
    "dense J: rows": Sweep(lambda rng, p: squares(rng, rng.standard_normal((p, 60))), 4, 50_000),
    "dense J: n": Sweep(lambda rng, n: squares(rng, rng.standard_normal((2000, n))), 2, 1000),
    "sparse J: side": Sweep(lambda rng, side: squares(rng, differences(side), 5.0 * side), 4, 150),
    "sparse J: radius": Sweep(lambda rng, r: squares(rng, differences(70), r), 0.1, 300.0),
    "sparse J: density": Sweep(
        lambda rng, density: squares(rng, scattered(rng, 5000, 400, density), 10.0), 0.003, 0.3
    ),
}


def processor_times(calls: Calls) -> dict[str, float]:
    """Unlike the clock's, these do not jump when another program runs."""
    return {
        entry: min(timeit.repeat(call, timer=time.process_time, number=1, repeat=4))
        for entry, call in calls.items()
    }


def measure(name: str, axes: Any) -> Iterator[str]:
    """Plot the sweep, and describe its jumps."""
    values = list(SWEEPS[name].values())
    times = [processor_times(SWEEPS[name].calls(np.random.default_rng(0), v)) for v in values]
    for entry in times[0]:
        series = np.array([each[entry] for each in times])
        axes.loglog(values, series, ".-", label=entry)
        for k, ratio in enumerate(series[1:] / series[:-1]):
            # Neighbours among small whole numbers are further apart.
            if max(ratio, 1 / ratio) > max(JUMP, values[k + 1] / values[k]):
                change = f"from {values[k]:.4g} to {values[k + 1]:.4g}"
                yield f"{name}, {change}: {entry} takes {figure(ratio)} times as long"
    axes.set(title=name, ylabel="seconds")
    axes.legend()


if __name__ == "__main__":
    names = sys.argv[1:] or list(SWEEPS)
    rows = -(-len(names) // 4)
    picture, panels = plt.subplots(rows, 4, figsize=(16, 3.5 * rows), layout="constrained")
    for name, axes in zip(names, panels.flat, strict=False):
        progress(f"cliffs: {name}")
        for jump in measure(name, axes):
            print(jump, flush=True)
    (folder := DOCS.parent / "build").mkdir(exist_ok=True)
    picture.savefig(folder / "cliffs.png")
