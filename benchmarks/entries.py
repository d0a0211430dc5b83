"""Each entry beside the official binding, all with default options."""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import families
import numpy as np
import oracle
import workloads
from common import best_times, figure, geometric_mean, multiple, progress, publish
from galahad import trs as official
from peers import pack

from galahad_trs import capi, solve, trs

Call = Callable[[], Any]


def with_m_and_a() -> list[oracle.Problem]:
    """The official binding refuses an M that is not diagonally dominant."""
    problems = [families.pose(model, "A", 100, 0) for model in workloads.MODELS]
    for p in problems:
        p.M = 3 * np.eye(len(p.g)) + np.eye(len(p.g), k=1) + np.eye(len(p.g), k=-1)
    return problems


WORKLOADS = {
    **{f"dense {n}": partial(workloads.dense, n) for n in (3, 30, 300)},
    "dense 100 with M and A": with_m_and_a,
    "tridiagonal 30,000": lambda: [workloads.grid(30_000, 1)],
    "grid 150²": lambda: [workloads.grid(150**2, 2)],
    "grid 20³": lambda: [workloads.grid(20**3, 3)],
}


def binding(module: Any, p: oracle.Problem) -> tuple[Call, Call]:
    """A call that loads the patterns, and one that solves."""
    n, (storage, entries, row, col, values) = len(p.g), pack(p.H)
    more = () if p.M is None else (entries, pack(p.M)[-1], len(p.A), p.A.size, p.A.ravel())

    def load() -> None:
        module.load(n, storage, entries, row, col, None, module.initialize())
        if more:
            module.load_m(n, "dense", entries, None, None, None)
            module.load_a(len(p.A), "dense", p.A.size, None, None, None)

    def step() -> Any:
        with contextlib.suppress(RuntimeError):  # how the official binding gives up
            return module.solve_problem(n, p.radius, 0.0, p.g, entries, values, *more)

    return load, step


def through_capi(p: oracle.Problem) -> Call:
    (data, control), (storage, _, row, col, values), more = capi.trs_initialize(), pack(p.H), ()
    capi.trs_import(control, data, len(p.g), storage, row, col)
    if p.M is not None:
        capi.trs_import_m(data, "dense")
        capi.trs_import_a(data, len(p.A), "dense")
        more = pack(p.M)[-1], p.A.ravel(), np.empty(len(p.A))
    x = np.empty(len(p.g))
    return partial(capi.trs_solve_problem, data, p.radius, 0, p.g, values, x, *more)


def anew(module: Any, p: oracle.Problem) -> Call:
    load, step = binding(module, p)
    return lambda: (module.terminate(), load(), step())


def leads(p: oracle.Problem) -> list[float]:
    (load_theirs, theirs), (load, ours) = binding(official, p), binding(trs, p)
    load_theirs(), load()
    x = ours() if p.A is None else ours()[0]
    result = solve(**vars(p))
    if fault := oracle.fault(p, x, oracle.Optimum(result.x, result.fun, result.multiplier)):
        sys.exit(f"our step is {fault}")
    calls = {"": theirs, "solve": partial(solve, **vars(p)), "trs": ours, "capi": through_capi(p)}
    peer, *times = best_times(calls, 0.05).values()
    fresh = best_times({"theirs": anew(official, p), "ours": anew(trs, p)}, 0.05)
    official.terminate()
    return [peer, *(peer / each for each in times), fresh["theirs"] / fresh["ours"]]


if __name__ == "__main__":
    rows = [["workload", "official, ms", "`solve`", "`trs`", "`capi`", "`trs`, loaded anew"]]
    for name, problems in WORKLOADS.items():
        progress(f"entries: {name}")
        peer, *means = map(geometric_mean, zip(*map(leads, problems()), strict=True))
        rows.append([name, figure(1e3 * peer), *map(multiple, means)])
    publish("performance.md", "entries", rows)
