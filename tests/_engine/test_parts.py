"""Each route, and each of the iterations that routes share, by itself."""

import families
import numpy as np
import oracle
import pytest
from loaded import pipeline_for
from numpy.testing import assert_allclose
from oracle import Problem

from galahad_trs._engine import parts


def by_route(name, p, **options):
    pipeline = pipeline_for(p)
    parts.keep_route(pipeline, name)
    return pipeline.solve(p.g, p.radius, 0, p.equality, **options)


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "M_A"])
@pytest.mark.parametrize("model", [families.indefinite, families.convex, families.hard])
@pytest.mark.parametrize(
    ("route", "n"), [("Spectral", 8), ("Spectral", 60), ("ShiftInvert", 8), ("ShiftInvert", 60)]
)
def test_a_general_route(route, n, model, variant, log):
    p = families.pose(model, variant, n, 0)
    answer = by_route(route, p)
    assert answer.certified
    assert oracle.fault(p, answer.x) is None
    assert log.has("eigendecomposition") == (route == "Spectral")
    assert log.has("Lanczos on the inverse") == (route == "ShiftInvert")


def test_the_diagonal_route_takes_only_diagonal_problems():
    p = Problem(np.diag([-1.0, 2, 0]), np.array([0.0, 1, 0]), 2)
    answer = by_route("Diagonal", p)
    assert (answer.certified, answer.method) == (True, "diagonal")
    assert oracle.fault(p, answer.x) is None
    assert not by_route("Diagonal", Problem(p.H + 1, p.g, 2)).certified


@pytest.mark.parametrize(("route", "rtol"), [("WarmStart", 0), ("Unproven", 1e-12)])
def test_lanczos_solves_a_well_conditioned_problem(route, rtol):
    p = families.pose(families.indefinite, "ball", 300, 0)
    p.radius = 0.1 * np.linalg.norm(p.g) / np.linalg.norm(p.H, 2)
    answer = by_route(route, p, rtol=rtol)
    assert (answer.status, answer.certified) == (0, rtol == 0)
    assert oracle.fault(p, answer.x) is None


@pytest.mark.parametrize("lower", [0, -np.inf])
@pytest.mark.parametrize(
    ("d", "g"),
    [
        ([1, 2, 3], [0.1, 0.1, 0.1]),
        ([-1, 2, 3], [1, 1, 1]),
        ([-1, -1, 3], [0, 0, 1]),
        ([-1, 2, 3], [1e-13, 1, 1]),
        ([0, 1e-12, 1], [1e-14, 1e-13, 0.1]),
    ],
)
def test_secular(d, g, lower):
    d, g = np.array(d, float), np.array(g, float)
    x, multiplier, on_boundary = parts.solve_secular(d, g, lower)
    assert oracle.fault(Problem(np.diag(d), g, 1, equality=lower < 0), x) is None
    assert_allclose((d + multiplier) * x, -g, atol=1e-11)
    assert on_boundary == (multiplier != 0)


@pytest.mark.parametrize("most_kept", [12, 4])
def test_lanczos_makes_the_matrix_tridiagonal(most_kept):
    rng = np.random.default_rng(0)
    H = np.diag(np.linspace(-1, 1, 50)) * 0.9 + 0.01
    p = Problem(H, rng.standard_normal(50), 1)
    V, diagonal, subdiagonal = parts.run_lanczos(pipeline_for(p), p.g, 12, most_kept)
    T = np.diag(diagonal) + np.diag(subdiagonal[:-1], 1) + np.diag(subdiagonal[:-1], -1)
    assert_allclose(V.T @ V, np.eye(12), atol=1e-10)
    assert_allclose(abs(V[:, 0] @ p.g), np.linalg.norm(p.g))
    projected = V.T @ H @ V
    assert_allclose(T / np.linalg.norm(T), projected / np.linalg.norm(projected), atol=1e-10)
