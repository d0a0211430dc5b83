"""The share of right answers from us, SciPy and the official binding, on the tests' families."""

import itertools
import multiprocessing
import os
from collections.abc import Callable
from functools import partial

import families
import graded
import numpy as np
import oracle
import peers
from common import progress, publish

import galahad_trs

SIZES, SEEDS, PATIENCE = (2, 5, 20, 60), range(3), 2
SPANS = 6, 12  # powers of ten between the largest unit and the smallest
SOLVERS: dict[str, Callable[[oracle.Problem], peers.Step]] = {
    "galahad_trs": lambda p: galahad_trs.solve(**vars(p)).x,
    "SciPy": peers.scipy_exact,
    "SciPy tight": partial(peers.scipy_exact, **peers.TIGHT),
    "official binding": lambda p: peers.official_trs(p, peers.pack(p.H)),
}


def is_right(
    solver: Callable[[oracle.Problem], peers.Step], p: oracle.Problem, best: oracle.Optimum | None
) -> bool:
    """Solve in a child process, which a peer may end or never return from."""
    right = multiprocessing.RawValue("b", 0)

    def attempt() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(1, 2)
        x = solver(p)
        right.value = x is not None and oracle.fault(p, x, best) is None

    child = multiprocessing.get_context("fork").Process(target=attempt)
    child.start()
    child.join(PATIENCE)
    child.kill()
    return bool(right.value)


def row(title: str, models: list, variants: list[str]) -> list[str]:
    progress(f"accuracy: {title}")
    if models is graded.KINDS:
        keys = itertools.product(models, variants, SIZES[1:], SPANS, [0])
        problems = [(p.dense(), best) for p, best in itertools.starmap(graded.plant, keys)]
    else:
        keys = itertools.product(models, variants, SIZES, SEEDS)
        problems = [(families.pose(*key), None) for key in keys]
    return [title, str(len(problems))] + [
        f"{np.mean([is_right(solver, *pair) for pair in problems]):.0%}"
        if variants == ["ball"] or "SciPy" not in name
        else "cannot pose"
        for name, solver in SOLVERS.items()
    ]


if __name__ == "__main__":
    for solver in SOLVERS.values():  # load each library once, and not in every child
        solver(families.pose(families.convex, "ball", 3, 0))
    easy = [families.indefinite, families.convex]
    rest = [model for model in families.MODELS if model not in easy]
    table = [
        ["problems", "count", *SOLVERS],
        row("Random, in the unit norm", easy, ["ball"]),
        row("Hard, singular or badly scaled", rest, ["ball"]),
        row("All of those with M, A or `equality`", families.MODELS, families.VARIANTS[1:]),
        row("Unknowns in different units", graded.KINDS, ["ball"]),
        row("Those with M, A or `equality`", graded.KINDS, graded.VARIANTS[1:]),
    ]
    publish("accuracy.md", "accuracy", table)
