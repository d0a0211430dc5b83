"""Infeasible and unbounded problems need evidence, and `relax` moves only what it must."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import InfeasibleError, Solver, solve, solve_least_squares

INF = np.inf


def refusal(*arguments, **options):
    with pytest.raises(InfeasibleError) as caught:
        solve(*arguments, **options)
    return caught.value


def test_a_contradiction_names_its_rows_and_bounds():
    C = np.array([[1.0, 0, 0], [1, 1, 0], [0, 0, 1], [1, 1, 1]])
    sides = [-9, 2, -9, -INF], [9, INF, 9, 1]
    error = refusal(1.0, np.zeros(3), 99, bounds=([None, None, 0], None), constraints=(C, *sides))
    assert_allclose(np.r_[error.w, error.z], [0, -1, 0, 1, 0, 0, 1])
    assert "rows 1, 3 and bound 2" in str(error)
    assert_allclose(pickle.loads(pickle.dumps(error)).w, error.w)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("n", [5, 300])
def test_the_evidence_is_a_combination_that_no_point_satisfies(sp, n, is_sparse):
    D, g = np.diff(np.eye(n), axis=0), np.random.default_rng(n).standard_normal(n)
    least = solve(0.0, g, INF, bounds=(-1, 1), constraints=(D, -0.1, 0.1)).fun
    C, lower, upper = np.r_[D, [g]], np.r_[np.full(n - 1, -0.1), -INF], np.full(n, 0.1)
    upper[-1] = 1.01 * least
    rows = sp.csr_array(C) if is_sparse else C
    error = refusal(0.0, g, INF, bounds=(-1, 1), constraints=(rows, lower, upper))
    assert_allclose(C.T @ error.w, error.z, atol=1e-9)
    assert error.w @ np.where(error.w < 0, lower, upper) + abs(error.z).sum() < 0


def test_a_ball_that_is_too_small_comes_with_the_multipliers_of_the_nearest_point():
    error = refusal(1.0, [0, 0], 1, constraints=([[3, 4], [1, -1]], [10, -9], [INF, 9]))
    assert_allclose(np.r_[error.x, error.w], [1.2, 1.6, -0.4, 0])
    assert error.z is None


@pytest.mark.parametrize("radius", [1, 1e12, INF])
@pytest.mark.parametrize("H", [0.0, 1.0])
def test_a_narrow_contradiction_is_infeasible_however_large_the_radius(H, radius):
    error = refusal(H, [1], radius, constraints=([[1], [1]], [-INF, 1e-12], [0, INF]))
    assert error.least_radius == INF


def equations_in_units(seed, span):
    """J, g, C, b and bounds, in units from 2**-span to 2**span. The last equation is a sum of the
    others, and some columns of J are zero."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 7), rng.integers(1, 4)
    J, C = rng.integers(-2, 3, (3, n)) * (rng.random(n) < 0.6), rng.integers(-2, 3, (m, n))
    g, x = rng.integers(-2, 3, (2, n))
    C, unit = np.r_[C, [C.sum(axis=0)]], 2.0 ** rng.integers(-span, span + 1, n)
    return J * unit, g * unit, C * unit, 1.0 * C @ x, ((x - 3) / unit, (x + 3) / unit)


@pytest.mark.parametrize("has_bounds", [False, True])
@pytest.mark.parametrize("is_squares", [False, True])
def test_an_unknown_without_curvature_excuses_no_contradiction(is_squares, has_bounds):
    for seed in range(150):
        J, g, C, b, box = equations_in_units(seed, 24)
        b[-1] += 0.01
        entry, data = (
            (solve_least_squares, (J, np.ones(3))) if is_squares else (solve, (J.T @ J, g))
        )
        with pytest.raises(InfeasibleError):
            entry(*data, INF, bounds=box if has_bounds else None, constraints=(C, b, b))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_rows_give_a_unit_to_an_unknown_that_is_not_in_the_fit(sp, is_sparse):
    for seed in range(150):
        misfits = []
        for span in 0, 30:
            J, _, C, b, box = equations_in_units(seed, span)
            J = sp.csr_array(J) if is_sparse else J
            step = solve_least_squares(J, np.ones(3), INF, bounds=box, constraints=(C, b - 1, b))
            assert np.all(abs(C @ step.x - b + 0.5) < 0.5 + 1e-8)
            misfits.append(step.fun)
        assert misfits[1] == pytest.approx(misfits[0], abs=1e-8)


@pytest.mark.parametrize("far", [1e20, 1e30, INF])
def test_bounds_that_stand_for_infinity_excuse_no_contradiction(far):
    rows = np.ones((2, 10)), [1, 1.01], [1, 1.01]
    error = refusal(0.0, np.ones(10), INF, bounds=(-far, far), constraints=rows)
    assert error.least_radius == INF


@pytest.mark.parametrize("ridge", [1e-10, 1e-13, 1e-16])
def test_a_tiny_ridge_excuses_no_contradiction_in_a_box(ridge):
    refusal(ridge, [1, 1], INF, bounds=(0, 1), constraints=(np.ones((2, 2)), *2 * [[1, 1 + 1e-7]]))


def test_a_zero_diagonal_still_tells_how_much_rounding_the_sides_may_hold(log):
    C, sides = [[1, 1, 0], [0, 1, 1], [1, 2, 1]], [-5e-17, 0, 0]
    result = solve(1 - np.eye(3), np.ones(3), 1, constraints=(C, sides, sides))
    assert_allclose(result.x, np.array([-1, 1, -1]) / 3**0.5)
    assert log.has("contradict each other by their rounding")


def test_relax_never_finds_rows_inconsistent_for_their_rounding():
    n, eye, ones = 49, np.eye(7), np.ones(7)
    C = np.r_[np.kron(eye, ones), np.kron(ones, eye)]
    for rng in map(np.random.default_rng, range(40)):
        p, sides = rng.uniform(1, 3, n), 1e-15 * rng.standard_normal(len(C))
        limits = {"bounds": (-p, None), "constraints": (C, sides, sides), "relax": 0.8}
        step = solve(np.r_[0, 0, np.ones(n - 2)], np.zeros(n), 10, **limits)
        assert abs(C @ step.x).max() < 1e-12


def test_a_falling_ray_does_not_make_an_infeasible_problem_unbounded():
    C = [[1, 1, 0], [2, 2, 0]]
    refusal([1, 1, 0], [0, 0, 1], INF, constraints=(C, [1, 2 + 1e-8], [1, 2 + 1e-8]))
    with pytest.raises(ValueError, match="unbounded"):
        solve([1, 1, 0], [0, 0, 1], INF, constraints=(C, [1, 2], [1, 2]))


def test_dependent_equations_whose_sides_are_only_rounding(log):
    C = np.r_[np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))]
    for rng in map(np.random.default_rng, range(10)):
        p, cost = rng.uniform(0.5, 1, 16), 0.3 * rng.standard_normal(16)
        sums = C @ p
        for _ in range(12):
            step = solve(1 / p, cost + np.log(p), 1.0, constraints=(C, sums - C @ p, sums - C @ p))
            p = p + step.x
        assert step.x_norm < 1e-9
        assert_allclose(C @ p, sums, 1e-12)
    assert log.has("contradict each other by their rounding")


def test_a_zero_row_may_miss_its_side_by_rounding_but_no_more():
    C = [[0, 0], [1, 0], [0, 1]]
    assert_allclose(solve(1.0, [-2, -2], INF, constraints=(C, None, [-1e-17, 1, 1])).x, 1)
    assert list(refusal(1.0, [-2, -2], INF, constraints=(C, None, [-1e-9, 1, 1])).w) == [1, 0, 0]


@pytest.mark.parametrize("side", [1e3, 1e9, 1e12])
def test_a_finite_box_is_never_unbounded(side):
    result = solve([[1, -1], [-1, 1]], [-1, 0], INF, bounds=(1, side))
    assert_allclose(result.x, side, rtol=1e-8)


def test_relax_meets_rows_of_any_scale_that_can_be_met(log):
    for rng in map(np.random.default_rng, range(100)):
        C, x = rng.integers(-3, 4, (5, 4)) * 1.0, rng.integers(-3, 4, 4)
        scales = 2.0 ** rng.integers(-24, 25, 5)
        rows = C * scales[:, None], C @ x * scales, (C @ x + rng.integers(2, size=5)) * scales
        step = solve(1.0, np.ones(4), 4 * np.linalg.norm(x) + 1, constraints=rows, relax=0.8)
        assert np.all((C @ step.x - C @ x > -1e-9) & (C @ step.x - C @ x < 1 + 1e-9))
    assert log.has("no side moves")
    assert not log.has("First stage")


@pytest.mark.parametrize("has_M", [False, True])
@pytest.mark.parametrize("n", [6, 200])
def test_the_first_stage_of_relax_is_least_squares(sp, n, has_M, log):
    rng = np.random.default_rng(n)
    C = sp.csr_array(sp.eye_array(n - 2, n) - sp.eye_array(n - 2, n, k=1) * rng.uniform(1, 2))
    b, M = (
        rng.standard_normal(n - 2),
        sp.diags_array([0.3, 1, 0.3], offsets=[-1, 0, 1], shape=(n, n)),
    )
    options = {"M": M if has_M else None, "bounds": (-0.2, 0.2)}
    step = solve(1.0, rng.standard_normal(n), 0.3, constraints=(C, b, b), relax=0.5, **options)
    first = C @ solve_least_squares(C, b, 0.15, **options).x
    assert np.all(abs(C @ step.x - b) <= abs(first - b) + 1e-8)
    assert log.has("First stage")
    assert log.has("Second stage")


def test_a_solver_sees_rows_that_were_changed_in_place():
    solver, C = Solver(np.eye(2)), np.array([[1.0, 1]])
    assert_allclose(solver.solve(-np.ones(2), INF, constraints=(C, None, 1.0)).x, 0.5)
    C[0, 1] = 0
    assert_allclose(solver.solve(-2 * np.ones(2), INF, constraints=(C, None, 1.0)).x, [1, 2])
    solver.update(M=[4, 1])
    assert_allclose(solver.solve(-2 * np.ones(2), INF, constraints=(C, None, 1.0)).x, [1, 2])


@pytest.mark.parametrize("seed", range(6))
def test_a_cone_that_is_only_its_apex(seed):
    rng, n = np.random.default_rng(seed), 40
    C, B = rng.standard_normal((4 * n, n)), rng.standard_normal((n, n))
    result = solve(B @ B.T, rng.standard_normal(n), 1, constraints=(C, None, 0))
    assert result.certified
    assert not result.x.any()


@pytest.mark.parametrize("side", [0, 1])
def test_an_inexact_step_stays_on_the_sphere(side):
    row = [1, 1, 1], side, side
    result = solve([2.0, 3, 4], [1, 1, 1], 10, constraints=row, equality=True, rtol=1e-3)
    assert np.linalg.norm(result.x) == pytest.approx(10)


@pytest.mark.parametrize("radius", [1e12, 1e20, 1e30])
def test_a_huge_radius_does_not_lead_along_a_ray_of_minimizers(radius):
    A = np.array([[5.0, -44, 42, 15, 44], [79, -58, -6, 75, 85]])
    bounds = [-2.5, 0.5, 2.5, -0.5, -5.5], [1, None, None, None, None]
    result = solve(0.0, [172, -248, 114, 195, 302], radius, A=A, bounds=bounds)
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e-15])
def test_relax_gives_a_step_beside_a_zero_row_that_cannot_be_met(unit):
    rows = [[1 / unit, 2 / unit], [0, 0]], [0, 1], [1, np.inf]
    result = solve(1.0, [unit, unit], unit, constraints=rows, relax=0.8)
    assert result.x / unit == pytest.approx([-0.4, 0.2])
