"""From a search in a box to a step, with its multipliers and its verdict."""

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._bounds.box import Box
from galahad_trs._bounds.search import ON_BOUNDARY, STATIONARY, Faces, Outcome, Search, norm
from galahad_trs._errors import Unbounded
from galahad_trs._front.errors import ILL_CONDITIONED
from galahad_trs._front.session import Step
from galahad_trs._linalg.matrices import inner

# For an infinite radius, ever larger ones are tried. The last is that of a step without bounds.
_GROWTH, _GROWTHS = 1e4, 15


class Objective(Faces, Protocol):
    factorizations: int
    products: int

    def value(self, x: Reals) -> float: ...
    def proves(self, outcome: Outcome, z: Reals, box: Box, radius: float) -> bool:
        """Whether a point that meets the conditions of first order is a global minimizer."""


Starts = Callable[[float], Iterable[Reals]]  # for a radius, the best first


def bounded_step(
    objective: Objective, box: Box, radius: float, rtol: float, starts: Starts, rounds: int | None
) -> Step:
    """With a limit on the rounds, this is a step for a minimizer, which needs no verdict."""
    metric, g = objective.metric, objective.gradient(np.zeros(len(box.lower)))
    slope = norm(g * ~box.stops(0 * g, g), 1 / metric)
    corner = np.maximum(-box.lower, box.upper)
    is_closed = np.isfinite(corner)
    enough = 2 * norm(np.where(is_closed, corner, 0), metric)
    radii = [min(radius, enough or 1) if is_closed.all() else radius]
    if radii[0] == math.inf:
        d = g / metric / (norm(g / metric, metric) or 1)
        natural = max(slope / (abs(objective.curvature(d)) or slope or 1), enough) or 1
        radii = [natural * _GROWTH**k for k in range(1, _GROWTHS + 1)]
    for trial in radii:
        step = _best_of(objective, box, trial, rtol * slope, starts(trial), rounds)
        worth = step.multiplier * trial * trial
        if radius < math.inf or worth <= STATIONARY * abs(inner(g, step.x)):
            is_met = trial == radius and step.x_norm >= radius * (1 - ON_BOUNDARY)
            return Step.of(
                vars(step), on_boundary=is_met, multiplier=step.multiplier * (trial == radius),
                hard_case=is_met and step.hard_case,
            )  # fmt: skip
    raise Unbounded(
        "radius", "must be finite here: the problem is unbounded below, even in its box"
    )


def _best_of(
    objective: Objective,
    box: Box,
    radius: float,
    residual: float,
    starts: Iterable[Reals],
    rounds: int | None,
) -> Step:
    """A search from each start in turn, until one ends with a proof."""
    best = None
    for start in starts:
        outcome = Search(objective, box, radius, residual).run(start, rounds)
        step = _judged(objective, outcome, box, radius, rounds is None)
        if best is None or step.certified or step.fun < best.fun:
            best = step
        if step.certified or residual:
            break
    assert best is not None
    return Step.of(vars(best), factorizations=objective.factorizations, products=objective.products)


def _judged(objective: Objective, outcome: Outcome, box: Box, radius: float, fully: bool) -> Step:
    x, multiplier, face = outcome.x, outcome.multiplier, outcome.face
    fields = {
        "x": x, "y": None, "z": None, "fun": objective.value(x), "multiplier": multiplier,
        "x_norm": norm(x, objective.metric), "hard_case": face is not None and face.hard_case,
        "method": "projected searches" + ("" if face is None else f", and {face.method}"),
        "certified": False, "residual": math.nan, "status": 0,
    }  # fmt: skip
    if not fully:
        return Step.of(fields)
    pull = multiplier * objective.metric * x
    r, terms = objective.gradient(x) + pull, objective.terms(x) + abs(pull)
    z = np.where(box.stops(x, r), r, 0)
    errors = abs(r - z) / np.where(terms > 0, terms, 1)
    # The face's own certificate has judged the rows of the unknowns that are inside.
    is_solved = box.touches(x).all() if face is None else face.certified
    certified = bool(
        outcome.converged
        and is_solved
        and np.all(errors[box.touches(x)] <= STATIONARY)
        and objective.proves(outcome, z, box, radius)
    )
    residual = float(errors.max()) if face is None or not certified else face.residual
    status = 0 if outcome.converged else ILL_CONDITIONED
    return Step.of(fields, z=z, residual=residual, certified=certified, status=status)
