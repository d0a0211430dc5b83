"""Fallbacks that ordinary problems seldom need. Which problem needs one depends on rounding, so a
test takes enough of them for a dozen or more to do so."""

from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from loaded import pipeline_for, squares_pipeline_for
from numpy.testing import assert_allclose
from oracle import Problem

from galahad_trs import solve, solve_least_squares
from galahad_trs._engine import parts
from galahad_trs._engine.ball import squares
from galahad_trs._linalg.factors.factor import use_sls_alone


@pytest.mark.parametrize(("along_null_space", "is_unbounded"), [(1e-3, True), (0, False)])
def test_a_ray_shows_that_an_unsolved_problem_is_unbounded(along_null_space, is_unbounded, log):
    D = np.diff(np.eye(30), axis=0)
    p = Problem(D.T @ D, D.T @ np.cos(np.arange(29)) + along_null_space, np.inf)
    pipeline = pipeline_for(p)
    parts.keep_route(pipeline, "Diagonal")
    if is_unbounded:
        with pytest.raises(ValueError, match="unbounded below"):
            pipeline.solve(p.g, p.radius)
    else:
        assert pipeline.solve(p.g, p.radius).status == -16
    assert log.has("looking for a ray")


def test_high_differences_get_a_dense_basis(log):
    n, g = 150, np.random.default_rng(0).standard_normal(150)
    H = SimpleNamespace(shape=(n, n), matvec=lambda v: v)
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, n), 7))[0]
    result = solve(H, g, 1e3, A=np.diff(np.eye(n), 8, axis=0), rtol=1e-4)
    assert_allclose(result.x, -polynomials @ (polynomials.T @ g), atol=1e-4)
    assert log.has("a dense basis")


def ill_posed(rng, rows, n):
    """An ill-conditioned J, a random x, and noise to add to Jx."""
    U, V = (np.linalg.qr(rng.standard_normal((k, n)))[0] for k in (rows, n))
    J = U * np.geomspace(1, 10.0 ** -rng.integers(2, 18), n) @ V.T
    return J, rng.standard_normal(n), rng.choice([0, 1e-8, 1]) * rng.standard_normal(rows)


def check_nonnegative_fit(J, b, radius, x, rival):
    rival = np.maximum(rival, 0)
    rival *= min(1, radius / (np.linalg.norm(rival) or 1))
    rounding = 1e-13 * np.linalg.norm(abs(J) @ (abs(x) + rival) + abs(b))
    assert x.min() >= 0
    assert np.linalg.norm(x) <= radius * (1 + 1e-9)
    assert np.linalg.norm(J @ x - b) <= np.linalg.norm(J @ rival - b) * (1 + 1e-9) + rounding


def test_columns_in_vastly_different_units(log):
    certified = 0
    for rng in map(np.random.default_rng, range(2000)):
        J, x, noise = ill_posed(rng, 11, n := rng.integers(2, 9))
        J *= 1e40 ** rng.integers(-1, 2, n)
        b, radius = J @ x + noise, 10 ** rng.uniform(-1, 3)
        step = solve_least_squares(J, b, radius, bounds=(0, np.inf))
        certified += step.certified
        check_nonnegative_fit(J, b, radius, step.x, x)
    assert certified > 1950
    assert log.has("as its damping")


def test_a_kept_factor_cannot_prove_a_multiplier_of_zero(log):
    """The earlier radii leave a factor at a small shift, and the last is that of the solution."""
    for rng in map(np.random.default_rng, range(100)):
        J, x = np.linalg.qr(rng.standard_normal((8, 3)))[0] * [1, 1.1, 1.2], rng.standard_normal(3)
        pipeline = squares_pipeline_for(J, J @ x)
        for fraction in (0.01, 0.8, 1):
            step = pipeline.solve(None, fraction * np.linalg.norm(x))
        assert step.certified
        assert_allclose(step.x, x, atol=1e-12)
    assert log.has("Factorizing again")


def test_a_column_whose_effect_is_lost_in_the_rounding_of_b():
    for rng in map(np.random.default_rng, range(500)):
        J, x = rng.integers(-3, 4, (3, 2)) * [1, 1e30], rng.integers(1, 5, 2)
        step = solve_least_squares(J, J @ x, 1.5 * x[1])
        assert step.certified
        assert_allclose(J @ step.x, J @ x, rtol=0, atol=1e-13 * abs(J @ x).max() + 20)


def test_the_exact_misfit_of_a_sparse_face(sp, log, monkeypatch):
    monkeypatch.setattr(squares, "MOST_TO_DENSIFY", 0)
    for rng in map(np.random.default_rng, range(100)):
        J, x, noise = ill_posed(rng, 12, 8)
        b = J @ x + 1e-8 * noise
        step = solve_least_squares(sp.csr_array(J), b, 2, bounds=(0, np.inf))
        check_nonnegative_fit(J, b, 2, step.x, solve_least_squares(J, b, 2, bounds=(0, np.inf)).x)
    for words in ("Golub-Kahan", "as its damping", "without damping"):
        assert log.has(words)


def test_nearly_parallel_rows_are_all_met():
    for rng in map(np.random.default_rng, range(1500)):
        C = rng.standard_normal((5, 6))[rng.integers(5, size=17)]
        C += 3e-12 * rng.standard_normal(C.shape)
        upper, g = C @ (x := rng.standard_normal(6)), 5 * rng.standard_normal(6)
        step = solve(1.0, g, np.inf, constraints=(C, None, upper))
        assert (C @ step.x <= upper + 1e-9 * abs(C).sum(1) * abs(step.x).max()).all()
        assert step.fun <= x @ (g + x / 2) + 1e-9


def test_sls_can_make_every_sparse_factor(sp):
    rng = np.random.default_rng(0)
    T = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(25, 25))
    H = sp.kronsum(T, T) - sp.diags_array(rng.uniform(0, 2, 625))
    p = Problem(H.toarray(), rng.standard_normal(625), 1e3)
    use_sls_alone(True)
    try:
        result = solve(H, p.g, p.radius)
    finally:
        use_sls_alone(False)
    assert result.method == "Lanczos and sparse Cholesky"
    assert oracle.fault(p, result.x) is None
