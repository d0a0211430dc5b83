"""Singular, degenerate and ill-conditioned programs, which go to the interior-point method."""

import itertools
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import InfeasibleError, solve, solve_least_squares

INF = np.inf


def differences(sp, n, order):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def sides_around(rng, values, chances):
    """And multipliers of the right signs. A side is idle, lower, upper, both, or absent."""
    kinds = rng.choice(5, len(values), p=chances)
    width = np.where((rng.random(len(values)) < 0.7) | (kinds == 4), INF, 2)
    lower = np.where(np.isin(kinds, (1, 3)), values, values - width)
    upper = np.where(np.isin(kinds, (2, 3)), values, values + width)
    return lower, upper, rng.integers(0, 3, len(values)) * np.array([0, -1, 1, 1, 0])[kinds]


@pytest.mark.parametrize("spread", [0, 4, 16])
@pytest.mark.parametrize("rank", [0, 1, 20])
def test_a_ray_of_minimizers_does_not_carry_the_step_away(rank, spread, log):
    """All numbers are exact, in units that are powers of two."""
    for rng in map(np.random.default_rng, range(30)):
        n, m = 60, rng.integers(10, 90)
        C, J = (rng.integers(-4, 5, (k, n)) * (rng.random((k, n)) < 3 / n) * 1.0 for k in (m, rank))
        x, H = rng.integers(-3, 4, n) * 1.0, J.T @ J
        lower, upper, w = sides_around(rng, C @ x, [0.3, 0.3, 0.3, 0.1, 0])
        least, most, z = sides_around(rng, x, [0.3, 0.15, 0.15, 0, 0.4])
        g = -H @ x - C.T @ w - z
        d, e = (2.0 ** rng.integers(-spread, spread + 1, k) for k in (n, m))
        rows = C * np.outer(e, d), lower * e, upper * e
        step = solve(H * np.outer(d, d), g * d, INF, bounds=(least / d, most / d), constraints=rows)
        assert step.fun == pytest.approx(x @ (g + H @ x / 2), rel=1e-8, abs=1e-8)
        values = C @ (d * step.x)
        assert np.maximum(lower - values, values - upper).max() < 1e-7
    assert log.has("Interior point") or rank > 0


def flow(sp, rng, n):
    """The equations of a network with n arcs, which some flow satisfies."""
    tails = rng.integers(n // 3, size=n)
    heads = (tails + rng.integers(1, 8, n)) % (n // 3)
    C = sp.csr_array((np.repeat([1.0, -1], n), (np.r_[tails, heads], np.r_[:n, :n])))
    return C, C @ rng.integers(0, 3, n)


@pytest.mark.parametrize("seed", range(3))
def test_a_cycle_of_negative_cost_is_unbounded(sp, seed):
    rng = np.random.default_rng(seed)
    C, supply = flow(sp, rng, 600)
    with pytest.raises(ValueError, match="unbounded below"):
        solve(0.0, rng.integers(-9, 2, 600), INF, bounds=(0, None), constraints=(C, supply, supply))


@pytest.mark.parametrize("seed", range(3))
def test_a_supply_that_does_not_balance_is_infeasible(sp, seed):
    rng = np.random.default_rng(seed)
    C, supply = flow(sp, rng, 600)
    supply[0] += 1e-3
    with pytest.raises(InfeasibleError):
        solve(0.0, rng.integers(0, 9, 600), INF, bounds=(0, None), constraints=(C, supply, supply))


def test_a_long_chain_of_second_differences(sp, log):
    """The nearest convex sequence to a concave one is its regression line."""
    t = np.linspace(0, 1, 10_000)
    y = np.sqrt(t)
    step = solve(1.0, -y, INF, constraints=(differences(sp, len(t), 2), 0, None))
    assert_allclose(step.x, np.polyval(np.polyfit(t, y, 1), t), atol=1e-5)
    assert (step.certified, step.factorizations < 100) == (True, True)
    assert log.has("The rows are now regularized")


@pytest.mark.parametrize("n", [200, 1500])
def test_least_squares_on_a_degenerate_face_keeps_the_multipliers_of_its_search(sp, n):
    t = np.linspace(0, 1, n)
    y = 1 - t**2 + 0.1 * np.random.default_rng(0).standard_normal(n)
    C = sp.vstack([differences(sp, n, 1), differences(sp, n, 2)])
    limits = {"bounds": (0, 1), "constraints": (C, None, 0)}
    step = solve_least_squares(sp.eye_array(n), y, INF, **limits)
    assert step.fun == pytest.approx(solve(1.0, -y, INF, f=y @ y / 2, **limits).fun, rel=1e-8)
    assert (step.certified, step.factorizations < 100) == (True, True)


@pytest.mark.parametrize("stages", [30, 250])
def test_each_relaxed_step_of_the_car_takes_few_factorizations(sp, root, stages):
    car = runpy.run_path(str(root / "examples/car.py"))
    for problem in itertools.islice(car["drive"](car["first_guess"](stages)), 6):
        step, rows = solve(**problem, relax=0.8), problem["constraints"]
        assert car["violation"](*rows, step.x) < car["violation"](*rows, 0 * step.x)
        assert step.factorizations < 200


def test_an_indefinite_problem_with_many_rows_needs_few_faces(caplog, log):
    rng, n = np.random.default_rng(0), 150
    B, C, upper = rng.standard_normal((n, n)), rng.standard_normal((n, n)), rng.uniform(0.5, 2, n)
    H, g = (B + B.T) / (2 * n) ** 0.5, rng.standard_normal(n)
    step = solve(H, g, INF, bounds=(-1, 1), constraints=(C, None, upper))
    assert_allclose(H @ step.x + g + C.T @ step.w, step.z, atol=1e-9)
    assert (C @ step.x <= upper + 1e-9).all()
    assert 0 < caplog.text.count("unknowns are free") < 50


@pytest.mark.parametrize("seed", range(3))
def test_faint_negative_curvature_on_the_equations_is_followed(sp, seed):
    rng, n = np.random.default_rng(seed), 80
    h, A = np.r_[np.full(5, -1e-10), rng.uniform(1, 2, n - 5)], rng.integers(0, 2, (3, n))
    A = sp.csr_array(A * 1.0)
    step = solve(h, np.zeros(n), 1, constraints=(A, 0, 0))
    assert step.fun == pytest.approx(solve(h, np.zeros(n), 1, A=A).fun, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_intervals_of_any_width_around_a_planted_minimizer(seed):
    rng, n, m = np.random.default_rng(seed), 25, 45
    C, x = np.r_[np.eye(n), rng.standard_normal((m, n))], rng.standard_normal(n)
    signs, widths = rng.integers(-1, 2, n + m), 10 ** rng.uniform(-12, 0, n + m)
    lower, upper = C @ x - widths * (signs >= 0), C @ x + widths * (signs <= 0)
    g = -C.T @ (signs * rng.random(n + m))
    step = solve(
        0.0, g, INF, bounds=(lower[:n], upper[:n]), constraints=(C[n:], lower[n:], upper[n:])
    )
    assert step.fun == pytest.approx(g @ x, abs=1e-8 * abs(g) @ abs(x))
