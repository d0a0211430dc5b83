"""The rules that keep long diagonals, the dense hard case and tall fits cheap."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from galahad_trs import solve, solve_least_squares


@pytest.mark.parametrize("n", [100, 300])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("radius", "most"), [(30.0, 3), (1000.0, 2)])
def test_the_probe_finds_a_pole_that_does_not_stand_apart(n, seed, radius, most, log):
    """Only a long run of Lanczos finds it: after a failed factorization, or before any if g is
    tiny."""
    rng = np.random.default_rng(seed)
    B, g = rng.standard_normal((n, n)), rng.standard_normal(n) / np.sqrt(n)
    H = (B + B.T) / np.sqrt(2 * n)
    lowest = np.linalg.eigh(H)[1][:, 0]
    p = oracle.Problem(H, g - lowest * (lowest @ g), radius)
    result = solve(**vars(p))
    assert oracle.fault(p, result.x) is None
    assert (result.certified, result.factorizations <= most) == (True, True)
    assert radius < 1000 or not log.has("not definite")


@pytest.mark.parametrize("m", [1, 10, 100])
@pytest.mark.parametrize("seed", range(4))
def test_a_diagonal_with_dense_rows_takes_one_factorization(m, seed, log):
    rng, n = np.random.default_rng(seed), 3000
    d, g, A = rng.uniform(0.01, 1, n), rng.standard_normal(n), rng.standard_normal((m, n))
    B = A / (d + 0.05)
    x = np.linalg.solve(B @ A.T, B @ g) @ B - g / (d + 0.05)
    result = solve(d, g, np.linalg.norm(x), A=A)
    assert log.has("the secular equation without A")
    assert (result.certified, result.factorizations) == (True, 1)
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("radius", [1e-20, 1e-110, 1e-200])
def test_a_diagonal_with_dense_rows_in_a_tiny_ball_goes_down_the_gradient(radius):
    rng, n = np.random.default_rng(0), 500
    d, g = rng.standard_normal((2, n))
    result = solve(d, g, radius, A=np.ones(n))
    assert (result.certified, result.factorizations) == (True, 1)
    assert_allclose(result.x / radius, (g.mean() - g) / np.linalg.norm(g - g.mean()), atol=1e-12)


@pytest.mark.parametrize("m", [0, 5])
def test_a_diagonal_step_does_not_depend_on_the_problem_before(m):
    rng, n = np.random.default_rng(0), 2000
    d, g, A = rng.standard_normal(n), rng.standard_normal(n), rng.standard_normal((m, n))
    first = solve(d, g, 3.0, A=A if m else None)
    solve(g**2, d, 1e3, M=1 + d**2, A=np.ones(n))
    assert np.array_equal(solve(d, g, 3.0, A=A if m else None).x, first.x)


@pytest.mark.parametrize("part", [1, 1e-6, 1e-13, 0])
@pytest.mark.parametrize("radius", [1e-3, 30, 1e5])
@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("lowest", [-1, 0.01])
def test_a_long_diagonal(part, radius, equality, lowest):
    """g has this part along the lowest eigenvalue."""
    rng, n = np.random.default_rng(0), 300
    d, g = lowest + np.r_[0, 10 ** rng.uniform(-2, 3, n - 1)], rng.standard_normal(n)
    g[0] *= part
    result = solve(d, g, radius, equality=equality)
    assert (result.method, result.certified) == ("diagonal", True)
    assert oracle.fault(oracle.Problem(np.diag(d), g, radius, equality=equality), result.x) is None


@pytest.mark.parametrize(("rows", "n"), [(400_000, 3), (20_000, 40)])
@pytest.mark.parametrize("order", "CF")
def test_a_tall_exact_fit_keeps_its_digits(rows, n, order):
    rng = np.random.default_rng(0)
    units, x = np.logspace(-6, 6, n), rng.standard_normal(n)
    J = np.asarray((1 + rng.standard_normal((rows, n))) * units, order=order)
    result = solve_least_squares(J, J @ (x / units), np.inf)
    assert (result.method, result.certified) == ("QR", True)
    assert_allclose(result.x * units, x, atol=1e-13)


def test_a_tall_jacobian_with_a_repeated_column_gives_the_shortest_step():
    rng = np.random.default_rng(0)
    J, b = rng.standard_normal((100_000, 3)), rng.standard_normal(100_000)
    x = np.linalg.lstsq(J, b, rcond=None)[0]
    result = solve_least_squares(np.c_[J, J[:, 0]], b, 1e6)
    assert_allclose(result.x, [x[0] / 2, x[1], x[2], x[0] / 2], rtol=1e-9)


@pytest.mark.parametrize(("part", "is_plain"), [(1, True), (0, False)])
def test_only_a_plain_diagonal_step_is_passed_at_once(part, is_plain, log):
    """In the hard case, the shifted diagonal is not positive."""
    assert solve([-1.0, 1, 2], [part, 1, 1], 10.0).certified
    assert log.has("by a positive diagonal") == is_plain
    assert log.has("by a dominant diagonal") != is_plain


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("size", [1e-170, 1e-200, 1e-290])
def test_a_column_whose_square_underflows_takes_up_the_radius(size, equality):
    rng = np.random.default_rng(0)
    J, b = rng.standard_normal((6, 4)) * [1, 1, 1, size], rng.standard_normal(6)
    result = solve_least_squares(J, b, 100, equality=equality)
    assert result.certified
    assert_allclose(result.x[:3], np.linalg.lstsq(J[:, :3], b, rcond=None)[0], rtol=1e-9)
    assert result.x_norm == pytest.approx(100)


@pytest.mark.parametrize("size", [1e-200, 1e-290])
def test_such_a_column_is_the_least_singular_vector(size):
    J = np.random.default_rng(0).standard_normal((6, 4)) * [1, 1, 1, size]
    result = solve_least_squares(J, np.zeros(6), 1, equality=True)
    assert result.certified
    assert_allclose(abs(result.x), [0, 0, 0, 1], atol=1e-15)
