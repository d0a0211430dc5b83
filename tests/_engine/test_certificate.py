"""The certificate alone. It is handed claims that no search would make, and must refuse each."""

import families
import numpy as np
import oracle
import pytest
from loaded import pipeline_for, squares_pipeline_for

from galahad_trs._engine import parts

CERTIFIED, INFEASIBLE = "certified", "refused as infeasible"
NOT_STATIONARY, GAP, TOO_LONG = (
    "refused as not stationary",
    "refused for its gap",
    "refused as too long",
)


def finding(p, x, multiplier=0, y=(), shift=None, box=None):
    shift = multiplier if shift is None else shift
    return parts.judge(pipeline_for(p), p.g, p.radius, x, y, multiplier, shift, box, p.equality)


def multipliers_of_a(p, x, multiplier):
    if p.A is None:
        return np.empty(0)
    force = p.H @ x + p.g + multiplier * (x if p.M is None else p.M @ x)
    return np.linalg.lstsq(p.A.T, -force, rcond=None)[0]


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A"])
@pytest.mark.parametrize("model", [families.indefinite, families.convex])
@pytest.mark.parametrize("n", [5, 50])
def test_a_minimizer_passes_and_a_perturbed_one_does_not(model, variant, n):
    for seed in range(5):
        p = families.pose(model, variant, n, seed)
        best, rng = oracle.optimum(p), np.random.default_rng(seed)
        y = multipliers_of_a(p, best.x, best.multiplier)
        assert finding(p, best.x, best.multiplier, y) == CERTIFIED
        for size in (1e-7, 1e-3, 1):
            x = best.x * (1 + size * rng.standard_normal(len(p.g)))
            x *= p.norm(best.x) / p.norm(x)
            assert finding(p, x, best.multiplier, y) in (INFEASIBLE, NOT_STATIONARY)
        assert finding(p, best.x, best.multiplier + 1e-3, y, best.multiplier) == NOT_STATIONARY


@pytest.mark.parametrize("length", [11, 1e10, 1e17, 1e31, 1e100, 1e160])
def test_a_stationary_point_outside_the_region(length):
    """However far away it is, and so however large the rounding error of its norm."""
    p = oracle.Problem(np.diag([0.0, 1]), np.array([0.0, 1]), 10)
    assert finding(p, [9, -1]) == CERTIFIED
    assert finding(p, [length, -1]) == INFEASIBLE


def test_a_stationary_point_off_the_null_space_or_outside_the_bounds():
    p = oracle.Problem(np.eye(3), -np.ones(3), 10, A=np.array([[1.0, 1, -3]]))
    assert finding(p, [1, 1, 1], y=[0]) == INFEASIBLE
    p.A = None
    assert finding(p, [1, 1, 1], box=([0, 0, 0], [2, 2, 1 - 1e-15])) == INFEASIBLE


def test_a_local_minimizer():
    """It is stationary, but the evidence needs a shift well above its multiplier."""
    p = oracle.Problem(np.diag([-2.0, 1]), np.array([0.5, 0]), 1)
    assert finding(p, [-1, 0], 2.5) == CERTIFIED
    assert finding(p, [1, 0], 1.5) is None
    assert {finding(p, [1, 0], 1.5, shift=shift) for shift in (2.001, 2.5, 100)} == {GAP}


@pytest.mark.parametrize("curvature", [1, 1e-6, 1e-12, 1e-30])
def test_a_saddle(curvature):
    p = oracle.Problem(np.diag([-curvature, 1]), np.zeros(2), 1)
    assert finding(p, [0, 0], shift=2 * curvature) == GAP


def test_a_maximizer_and_a_point_inside_with_a_multiplier():
    p = oracle.Problem(np.eye(2), np.array([0.5, 0]), 1)
    assert finding(p, [-1, 0], -0.5, shift=0) == "refused for its sign"
    assert finding(p, [-0.25, 0], 1) == GAP


@pytest.mark.parametrize("size", [1e8, 1e20, 1e38])
def test_a_huge_y_buys_nothing(size):
    """Not even on repeated rows, where it cancels and would enlarge every magnitude."""
    A = np.array([[1.0, 1, 1], [1, 1, 1]])
    p = oracle.Problem(np.eye(3), np.array([1.0, 0, -1]), 10, A=A)
    assert finding(p, [-1, 0, 1], y=[0, 0]) == CERTIFIED
    for y in ([size, -size], [size, 0], [0, size]):
        assert finding(p, [0, 0, 0], y=y) == NOT_STATIONARY


@pytest.mark.parametrize("length", [1e6, 1e9, 1e15])
@pytest.mark.parametrize("error", [0, 0.5])
def test_a_huge_x_buys_nothing(length, error):
    """Along the null space of H, its own rounding would excuse a large error."""
    p = oracle.Problem(np.ones((2, 2)), -np.ones(2), 1e16)
    assert finding(p, [0.5, 0.5]) == CERTIFIED
    assert finding(p, [length + 1 + error, -length]) in (TOO_LONG, NOT_STATIONARY, GAP)


def test_a_long_x_passes_where_the_problem_needs_it():
    p = oracle.Problem(np.ones((2, 2)), np.array([-1.0, 1]), 1e8 * np.sqrt(2))
    assert finding(p, [1e8, -1e8], 1e-8) == CERTIFIED


def test_a_bound_must_balance_the_gradient_with_the_right_sign():
    p, box = oracle.Problem(np.eye(2), np.array([-3.0, 3]), 10), ([-1, -1], [1, 1])
    assert finding(p, [1, -1], box=box) == CERTIFIED
    assert finding(p, [1, 1], box=box) == NOT_STATIONARY
    p.H = np.diag([1.0, -5])  # now that is a local minimizer
    assert finding(p, [1, 1], shift=6, box=box) == GAP


def test_least_squares_is_judged_by_its_gap():
    """The heavy row makes every gradient look like rounding, relative to its terms."""
    J, b = np.array([[2.0**33, -(2.0**33)], [1, 1]]), np.array([0.0, 2])
    pipeline = squares_pipeline_for(J, b)
    assert parts.judge_squares(pipeline, 10, [1, 1], 0) == CERTIFIED
    for u in (None, np.zeros(2), np.array([0, -1.0]), np.array([1e20, 0])):
        assert parts.judge_squares(pipeline, 10, [0.5, 0.5], 0, u) in (GAP, NOT_STATIONARY)


def test_a_least_squares_step_that_rounds_b_away():
    pipeline = squares_pipeline_for(np.ones((2, 2)), np.array([1.0, 3]))
    u = np.array([1.0, -1])
    assert parts.judge_squares(pipeline, np.inf, [1, 1], 0, u) == CERTIFIED
    assert parts.judge_squares(pipeline, np.inf, [2.0**50 + 2, -(2.0**50)], 0, u) == TOO_LONG
