"""With two unknowns, a (min, max) pair for each has the shape of (lower, upper)."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import Solver, solve, solve_batch, solve_least_squares

TARGET = np.array([0.5, 0.25])


def fits():
    return pytest.importorskip("galahad_trs.optimize", exc_type=ImportError)


def line(t, a, b):
    return a * (1 - t) + b * t


ENTRIES = {
    "solve": lambda box: solve(np.eye(2), -TARGET, 9.0, bounds=box).x,
    "Solver": lambda box: Solver(np.eye(2)).solve(-TARGET, 9.0, bounds=box).x,
    "solve_batch": lambda box: solve_batch(np.eye(2), -TARGET, 9.0, bounds=box).x,
    "solve_least_squares": lambda box: solve_least_squares(np.eye(2), TARGET, 9.0, bounds=box).x,
    "least_squares": lambda box: fits().least_squares(lambda p: p - TARGET, [0, 1], bounds=box).x,
    "curve_fit": lambda box: fits().curve_fit(
        line, [0, 0, 1, 1], TARGET.repeat(2), [0, 1], bounds=box
    )[0],
    "curve_fit_batch": lambda box: (
        fits().curve_fit_batch(line, [0, 0, 1, 1], TARGET.repeat(2), [0, 1], bounds=box).popt
    ),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 10), (0, 10)],
        [(0, None), (0, None)],
        [(None, 1), (None, 1)],
        [(0, 1), (0, 5)],
        [(-1, 1), (0, 1)],
        ((0, 10), (0, 10)),
        [[0, 10], [0, 10]],
        np.array([[0, 10], [0, 10]]),
    ],
    ids=str,
)
def test_pairs_that_would_fix_an_unknown_are_refused(entry, pairs):
    with pytest.raises(ValueError, match=r"^bounds are ambiguous"):
        ENTRIES[entry](pairs)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    ("sides", "x"),
    [
        ([(0, 0), (10, 10)], TARGET),
        ([(0, 0.1), (5, 10)], TARGET),
        (([0, 0.1], [0, 5]), [0, 0.25]),
        (((0, 0.1), (0, 5)), [0, 0.25]),
        ([(0, -1), (0, 5)], [0, 0.25]),
    ],
    ids=str,
)
def test_sides_are_still_read_as_sides(entry, sides, x):
    assert_allclose(ENTRIES[entry](sides), x, atol=1e-7)


def test_the_error_shows_both_readings():
    readings = re.escape("([0, 0], [10, 10])") + ".*" + re.escape("([0, 10], [0, 10])")
    with pytest.raises(ValueError, match=readings):
        ENTRIES["solve"]([(0, 10), (0, 10)])
