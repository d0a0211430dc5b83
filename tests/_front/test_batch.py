"""`solve_batch`."""

import pickle

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from galahad_trs import solve, solve_batch

FIELDS = ["x", "y", "fun", "multiplier", "x_norm", "on_boundary", "hard_case", "residual"]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("n", [1, 6, 50])
def test_each_answer_is_that_of_solve(n, workers):
    problems = [families.pose(model, "M", n, 0) for model in families.MODELS]
    H, g, radius, M = (np.array([vars(p)[k] for p in problems]) for k in ("H", "g", "radius", "M"))
    A = np.random.default_rng(0).standard_normal((len(g), n // 3, n))
    batch = solve_batch(H, g, radius, f=radius, M=M, A=A, workers=workers)
    assert batch.success.all()
    for k, p in enumerate(problems):
        p.A = A[k]
        result = solve(**vars(p), f=p.radius)
        assert oracle.fault(p, batch.x[k]) is None
        assert_allclose(batch.fun[k], result.fun, 1e-9)
        if n > 32:  # the lanes of a smaller problem may change the last digits
            for name in FIELDS:
                assert_array_equal(getattr(batch, name)[k], getattr(result, name), name)


def test_leading_axes_broadcast():
    rng = np.random.default_rng(0)
    B, g, radius = rng.standard_normal((2, 1, 1, 3, 3)), rng.standard_normal((4, 1, 3)), [1, 2]
    H = B + B.swapaxes(-1, -2)
    batch = solve_batch(H, g, radius, M=[1, 2, 3], equality=True)
    assert (batch.x.shape, batch.fun.shape, batch.y) == ((2, 4, 2, 3), (2, 4, 2), None)
    for i, j, k in np.ndindex(2, 4, 2):
        expected = solve(H[i, 0, 0], g[j, 0], radius[k], M=[1, 2, 3], equality=True)
        assert_allclose(batch.x[i, j, k], expected.x, atol=1e-13)
    assert_array_equal(pickle.loads(pickle.dumps(batch)).x, batch.x)


def test_no_problems_and_one():
    assert solve_batch(np.empty((0, 2, 2)), [1, 1], 1, workers=2).x.shape == (0, 2)
    assert solve_batch(np.eye(2, dtype="f"), np.ones(2, "f"), 1).x.dtype == np.float32


def test_a_bad_problem_does_not_lose_the_others():
    H = np.tile([[1.0, 2], [2, 1]], (6, 1, 1))
    H[1, 0, 0], H[3, 0, 1] = np.nan, 7
    batch = solve_batch(H, [1, 0], [1, 1, 1, 1, -1, 1])
    assert batch.success.tolist() == [True, False, True, False, False, True]
    assert np.isnan(batch.x[~batch.success]).all()
    assert (batch.x[batch.success] == solve_batch(H[0], [1, 0], 1).x).all()


def test_a_step_that_overflows_float32_fails_alone():
    batch = solve_batch(-np.eye(2, dtype="f"), np.ones(2, "f"), [1, 1e60])
    assert batch.success.tolist() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radius": [1, 2]}, "do not broadcast"),
        ({"H": np.ones((3, 4, 4))}, "H has shape"),
        ({"A": np.ones((3, 1, 4))}, "A has shape"),
        ({"g": 1.0}, "g must have shape"),
        ({"workers": 0}, "workers must be at least 1"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        solve_batch(**{"H": np.ones((3, 2, 2)), "g": [1, 1], "radius": 1} | change)


def test_relax_is_as_in_solve():
    H, g, sides = np.diag([1.0, -2, 3]), np.ones(3), np.array([[0.1], [50]])
    assert solve_batch(H, g, 1, constraints=(g, sides, sides)).success.tolist() == [True, False]
    batch = solve_batch(H, g, 1, constraints=(g, sides, sides), relax=0.8)
    for x, side in zip(batch.x, sides, strict=True):
        assert_allclose(x, solve(H, g, 1, constraints=(g, side, side), relax=0.8).x, atol=1e-12)
    with pytest.raises(ValueError, match="relax must be above 0"):
        solve_batch(H, g, 1, relax=2)
