"""Bounds on many unknowns: the work must not grow with their number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import solve, solve_least_squares

sp = pytest.importorskip("scipy.sparse")
INTERIOR_POINT = "interior point and active set"


def string(n, ends=2.0):
    H = sp.diags([-1.0, 2, -1], [-1, 0, 1], (n, n), "lil")
    H[0, 0] = H[-1, -1] = ends
    return n * H.tocsr()


def assert_optimal(H, g, radius, lower, upper, result):
    """For a convex H, the KKT conditions are enough."""
    x, z = result.x, result.z
    assert result.certified
    assert np.all(
        (lower <= x) & (x <= upper) & ((z <= 0) | (x == lower)) & ((z >= 0) | (x == upper))
    )
    assert result.multiplier == 0 or np.linalg.norm(x) == pytest.approx(radius, rel=1e-9)
    assert np.all(abs(H @ x + g + result.multiplier * x - z) <= 1e-9 * (abs(H) @ abs(x) + abs(g)))


@pytest.mark.parametrize("n", [1000, 20_000])
def test_a_string_on_a_floor(n):
    """It touches the floor at a distance of sqrt(2 * 0.3 / 8) from each end."""
    H, g, t = string(n), np.full(n, 8 / n), np.arange(1, n + 1) / n
    result = solve(H, g, np.inf, bounds=(-0.3, None))
    assert (result.method, result.factorizations < 50) == (INTERIOR_POINT, True)
    assert_optimal(H, g, np.inf, -0.3, np.inf, result)
    above = np.maximum(np.sqrt(0.075) - np.minimum(t, 1 + 1 / n - t), 0)
    assert_allclose(result.x, 4 * above**2 - 0.3, atol=10 / n**2)


@pytest.mark.parametrize("radius", [0.21, 10, np.inf])
@pytest.mark.parametrize("ends", [2.0, 1.0], ids=["definite", "singular"])
@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_the_interior_point_method_serves_a_ball_and_a_singular_matrix(form, ends, radius):
    n = 1000 if form == "dense" else 5000
    H, t = string(n, ends), np.linspace(0, 1, n)
    g, radius = (8 + 30 * np.sin(9 * t)) / n, radius * np.sqrt(n)
    lower, upper = np.full(n, -0.3), np.full(n, np.inf)
    lower[n // 2] = upper[n // 2] = 0 if ends == 2 else lower[0]
    upper[n // 2] = 0
    given = H.toarray() + 1e-30 if form == "dense" else H
    result = solve(given, g, radius, bounds=(lower, upper))
    assert (result.method, result.factorizations <= 100) == (INTERIOR_POINT, True)
    assert result.on_boundary == (radius < np.sqrt(n))
    assert_optimal(H, g, radius, lower, upper, result)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("radius", [1.5, np.inf])
def test_nonnegative_deblurring(form, radius):
    rng, n, k = np.random.default_rng(0), 600, np.arange(-12, 13)
    J = sp.diags(np.exp(-((k / 3) ** 2) / 2) / 3, k, (n, n), "csr")
    b = J @ (rng.random(n) * (rng.random(n) < 0.05)) + 1e-3 * rng.standard_normal(n)
    result = solve_least_squares(J.toarray() if form == "dense" else J, b, radius, bounds=(0, None))
    assert result.factorizations <= 100
    assert_optimal(J.T @ J, -J.T @ b, radius, 0, np.inf, result)


@pytest.mark.parametrize("radius", [10, 100, 1e4])
@pytest.mark.parametrize("ties", [False, True])
def test_an_indefinite_diagonal_takes_a_few_passes(radius, ties):
    rng, n = np.random.default_rng(0), 100_000
    d, g = rng.standard_normal((2, n)).round(0 if ties else 17)
    lower, upper = np.full(n, -0.5), np.full(n, 1.0)
    result = solve(d, g, radius, bounds=(lower, upper))
    assert result.products < 100
    # The minimum of the Lagrangian over the box, at any multiplier, is a lower bound.
    c = d + result.multiplier
    inner = np.clip(-g / np.where(c > 0, c, np.inf), lower, upper)
    least = np.min([x * (g + c * x / 2) for x in (lower, upper, inner)], axis=0).sum()
    assert result.fun == pytest.approx(least - result.multiplier * radius**2 / 2, rel=1e-4)
