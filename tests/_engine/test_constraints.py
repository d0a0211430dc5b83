"""Steps within linear constraints: that they are right, and by which route."""

import numpy as np
import polyhedra
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loaded import pipeline_for
from numpy.testing import assert_allclose
from oracle import Problem
from polyhedra import check_kkt

from galahad_trs import FactorizationLimitError, InfeasibleError, _arguments, solve
from galahad_trs._engine import parts

SEEDS = st.integers(0, 2**32 - 1)
INF = np.inf


@pytest.mark.parametrize("multiplier", [0, 0.5])
@pytest.mark.parametrize(("n", "rank"), [(2, 1), (5, 0), (5, 10), (10, 5), (50, 25), (50, 100)])
@given(seed=SEEDS)
def test_a_planted_minimizer_is_found(seed, n, rank, multiplier):
    p = polyhedra.planted(np.random.default_rng(seed), n, rank, multiplier)
    result = p.solve()
    check_kkt(p, result)
    assert result.fun <= p.value(p.x) + 1e-9 * (1 + abs(p.value(p.x)))
    assert result.certified


@given(seed=SEEDS)
def test_rows_and_unknowns_may_be_in_any_units(seed):
    rng = np.random.default_rng(seed)
    p = polyhedra.planted(rng, 8, 16)
    unknowns, rows = (10 ** rng.uniform(-8, 8, size) for size in (8, len(p.C)))
    result = p.in_units(unknowns, rows).solve()
    assert result.certified
    assert_allclose(result.x * unknowns, p.x, atol=1e-8)


@given(seed=SEEDS)
def test_it_agrees_with_trying_every_face(seed):
    rng = np.random.default_rng(seed)
    B, N = rng.standard_normal((5, 3)), rng.integers(-2, 3, (7, 3)) * 1.0
    g, b = rng.standard_normal(3), rng.integers(-1, 3, 7) * 1.0
    x = polyhedra.by_enumeration(B.T @ B, g, N, b)
    if x is None:
        with pytest.raises(InfeasibleError, match="inconsistent"):
            solve(B.T @ B, g, INF, constraints=(N, None, b))
    else:
        assert_allclose(solve(B.T @ B, g, INF, constraints=(N, None, b)).x, x, atol=1e-8)


def test_the_dual_method_does_not_cycle_at_a_degenerate_vertex(log):
    for rng in map(np.random.default_rng, range(100)):
        C, x = rng.integers(-2, 3, (60, 6)) * 1.0, rng.integers(-2, 3, 6) * 1.0
        g = -x - C.T @ (rng.random(60) < 0.1)  # all sixty rows are active
        result = solve(1.0, g, INF, constraints=(C, None, C @ x))
        assert result.certified
        assert_allclose(result.x, x, atol=1e-10)
    assert log.has("The dual active-set method")


@pytest.mark.parametrize("n", [2, 6, 25])
@given(seed=SEEDS)
def test_an_indefinite_step_is_a_local_minimizer_of_its_face(seed, n):
    p = polyhedra.indefinite(np.random.default_rng(seed), n)
    result = p.solve()
    check_kkt(p, result)
    assert result.fun <= 0
    assert polyhedra.least_curvature_on_face(p, result) > -1e-7
    if result.certified:
        assert np.linalg.eigvalsh(p.H)[0] + result.multiplier > -1e-8


def test_a_local_minimizer_on_the_sphere_is_found_by_sliding(log):
    # The row cuts off the global minimizer, near (-1, 0), and is not active at the other one.
    H, g = np.diag([-4.0, 0]), np.array([0.4, 0.3])
    result = solve(H, g, 1, constraints=([1, 0], 0.2, None))
    assert log.has("sliding along the face")
    assert (result.certified, result.w[0], result.on_boundary) == (False, 0, True)
    assert_allclose(H @ result.x + g + result.multiplier * result.x, 0, atol=1e-12)
    assert result.x[0] > 0.99


@pytest.mark.parametrize("equality", [False, True])
@given(seed=SEEDS)
def test_with_equations_the_step_is_global_for_any_hessian(seed, equality):
    rng = np.random.default_rng(seed)
    B, C, g = rng.standard_normal((7, 7)), rng.standard_normal((3, 7)), rng.standard_normal(7)
    H, centre = B + B.T, np.linalg.lstsq(C, 0.1 * C @ rng.uniform(-1, 1, 7), rcond=None)[0]
    b, Z = C @ centre, np.linalg.svd(C)[2][3:].T
    result = solve(H, g, 2, constraints=(np.r_[C, C[:1]], *[np.r_[b, b[0]]] * 2), equality=equality)
    reduced = solve(
        Z.T @ H @ Z, Z.T @ (g + H @ centre), np.sqrt(4 - centre @ centre), equality=equality
    )
    assert result.certified
    assert_allclose(result.x, centre + Z @ reduced.x, atol=1e-7)


def test_a_hessian_need_be_convex_only_on_the_equations():
    C = [[0, 0, 1], [1, 1, 0]]
    result = solve([1, 1, -9], [-2, -2, 0], INF, constraints=(C, [1, None], [1, 1]))
    assert result.certified
    assert_allclose(np.r_[result.x, result.w], [0.5, 0.5, 1, 9, 1.5])


def test_a_feasible_set_of_one_point():
    result = solve(1.0, [3, -1], 5, constraints=([[1, 0], [0, 1], [-1, -1]], None, [1, 2, -3]))
    assert result.certified
    assert_allclose(result.x, [1, 2])
    touching = solve([1, -1], [3, -1], 2, constraints=([3, 4], 10, None))
    assert_allclose(touching.x, [1.2, 1.6], rtol=1e-7)


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9])
def test_nearly_parallel_rows_are_not_taken_for_contradictory_ones(angle):
    result = solve(1.0, [0, 0], INF, constraints=([[1, 0], [-1, angle]], [0, angle], None))
    assert_allclose(result.x, [0, 1], atol=1e-15 / angle)


@given(seed=SEEDS)
def test_the_least_radius_is_that_of_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    B, N = rng.standard_normal((5, 3)), rng.standard_normal((4, 3))
    M, b = B.T @ B, N @ rng.standard_normal(3) + 0.1 * rng.random(4)
    nearest = polyhedra.by_enumeration(M, np.zeros(3), N, b)
    least = np.sqrt(nearest @ M @ nearest)
    if least > 0:
        with pytest.raises(InfeasibleError, match="radius is too small") as caught:
            solve(-1.0, [1, 2, 3], 0.999 * least, M=M, constraints=(N, None, b))
        assert_allclose(
            np.r_[caught.value.least_radius, caught.value.x], np.r_[least, nearest], 1e-7, 1e-9
        )
        least = caught.value.least_radius
    assert np.all(
        N @ solve(-1.0, [1, 2, 3], least or 1, M=M, constraints=(N, None, b)).x < b + 1e-9
    )


@pytest.mark.parametrize("H", [0.0, [[1, -1], [-1, 1]], [-2, 1]])
def test_an_open_direction_of_descent_is_refused_or_followed_to_the_boundary(H):
    g, constraints = [-1, 0], ([[1, -1], [1, 0]], [-1, 1], [1, INF])
    with pytest.raises(ValueError, match="unbounded below"):
        solve(H, g, INF, constraints=constraints)
    assert solve(H, g, 1e6, constraints=constraints).on_boundary


def test_rounding_along_a_flat_open_direction_is_no_descent():
    rng = np.random.default_rng(0)
    for _ in range(200):
        v, C = rng.standard_normal(4), rng.standard_normal((3, 4))
        result = solve(np.outer(v, v), -C.T @ rng.random(3), INF, constraints=(C, None, 0))
        assert abs(result.x).max() < 1e-3


def test_a_radius_that_is_finite_but_vast():
    for radius in (1e20, 1e100, 1e300):
        assert_allclose(solve(1.0, [1, 1], radius, constraints=([1, 0], 2, 3)).x, [2, -1])
    assert solve(0.0, [0, -1], 1e200, constraints=([1, 0], 2, 3)).x[1] == pytest.approx(1e200)


def _flow(sp, side):
    path, rng = sp.eye(side - 1, side, k=1) - sp.eye(side - 1, side), np.random.default_rng(0)
    C = sp.vstack([sp.kron(path, sp.eye(side)), sp.kron(sp.eye(side), path)]).T.tocsr()
    n = C.shape[1]
    return rng.uniform(1, 2, n), rng.standard_normal(n), C, C @ rng.uniform(-0.4, 0.4, n)


@pytest.mark.parametrize(("weight", "radius"), [(1, INF), (0, INF), (1, 0.3)])
@pytest.mark.parametrize("side", [20, 60])
def test_the_factorizations_of_a_sparse_problem_do_not_grow(sp, side, weight, radius, log):
    H, g, C, b = _flow(sp, side)
    radius *= np.sqrt(len(g))
    result = solve(weight * H, g, radius, bounds=(-0.5, 0.5), constraints=(C, b, b))
    assert result.certified
    assert result.factorizations <= 45
    assert log.has("interior-point method has converged") or weight > 0
    assert_allclose(C @ result.x, b, atol=1e-12)
    residual = (weight * H + result.multiplier) * result.x + g + C.T @ result.w - result.z
    assert_allclose(residual, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("scale", "radius", "words"), [(9, 99, "inconsistent"), (1, 1, "too small")]
)
def test_a_large_problem_is_soon_shown_to_be_infeasible(sp, scale, radius, words):
    H, g, C, b = _flow(sp, 40)
    with pytest.raises(InfeasibleError, match=words):
        solve(
            H,
            g,
            radius,
            bounds=(-0.5, 0.5),
            constraints=(C, scale * b, scale * b),
            max_factorizations=150,
        )


@given(seed=SEEDS)
def test_sparse_matrices_give_the_same_step(seed):
    sp = pytest.importorskip("scipy.sparse")
    p = polyhedra.planted(np.random.default_rng(seed), 120, 400, density=0.02)
    p.H += np.eye(120)
    result = p.solve(sp.csr_array)
    check_kkt(p, result)
    assert_allclose(result.x, p.solve().x, atol=1e-7)


def _finding(x, w, C, sides):
    """Of the certificate, on minimizing (x - 2)'(x - 2) / 2."""
    g, (rows, _) = np.full(2, -2.0), _arguments.read_constraints((C, *sides), 2, "g")
    return parts.judge_with_rows(pipeline_for(Problem(np.eye(2), g, 1)), g, 9.0, rows, x, w)


@pytest.mark.parametrize(
    ("x", "w", "finding"),
    [
        ([1, 1], [1, 0], "certified"),
        ([1, 1], [1.5, -0.5], "certified"),
        ([1.1, 1.1], [0.9, 0], "refused as infeasible"),
        ([1, 1], [1.1, 0], "refused as not stationary"),
        ([1, 1], [-1, 2], "refused as not complementary"),
        ([1.5, 0.5], [1e15, 1 - 1e15], "refused for multipliers that cancel"),
    ],
)
def test_the_certificate_checks_each_condition_on_the_rows(x, w, finding):
    assert _finding(x, w, np.ones((2, 2)), ([None, 2], [2, None])) == finding


def test_a_multiplier_on_a_side_that_is_not_active_proves_nothing():
    assert _finding([0.5, 0.5], [1.5], [1, 1], (None, 2)) == "refused as not complementary"


@pytest.mark.parametrize("unit", [1e-8, 1e-11, 1e-16, 1e-30])
def test_one_huge_unknown_does_not_excuse_a_contradiction(unit):
    C, b = [[1, 0, 0], [1, unit, 0], [2, 2 * unit, 0]], [0, 1, 2.01]
    with pytest.raises(InfeasibleError, match="inconsistent"):
        solve(1.0, np.zeros(3), np.inf, constraints=(C, b, b))


def test_a_step_on_the_sphere_regains_the_digits_that_its_centre_cancels():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        C, B = rng.standard_normal((3, 8)), rng.standard_normal((8, 8))
        B *= 10 ** rng.uniform(-4, 4, 8)
        x, free = np.linalg.pinv(C) @ np.ones(3), (np.full(8, -INF), np.full(8, INF))
        radius, sides = 2 * np.linalg.norm(x), (np.ones(3), np.ones(3))
        p = polyhedra.Constrained(B.T @ B, B[0], radius, np.eye(8), free, C, sides, x)
        result = p.solve()
        check_kkt(p, result)
        assert result.certified


@pytest.mark.parametrize("H", [[1.0, 0, 1], [1.0, -1, 1], [0.0, 0, 0]])
@pytest.mark.parametrize("lower", [1, None])
def test_a_ray_that_no_row_stops_is_unbounded(H, lower):
    with pytest.raises(ValueError, match="unbounded"):
        solve(H, [1, 1, 0], INF, constraints=([1, 0, 1], lower, 1))


def test_many_rows_beyond_the_radius_give_the_least_one(sp, log):
    n = 5000
    differences = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    with pytest.raises(InfeasibleError) as caught:
        solve(1.0, np.ones(n), 10, bounds=(0, None), constraints=(differences, 1, None))
    assert_allclose(caught.value.x, np.arange(n), atol=1e-6)
    assert log.has("Looking for the nearest feasible point")


def test_a_long_chain_of_differences_leads_far_from_the_start(sp):
    n = 20_000
    differences = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    result = solve(1.0, np.ones(n), np.inf, bounds=(0, None), constraints=(differences, 1, None))
    assert result.certified
    assert_allclose(result.x, np.arange(n), rtol=1e-9)


def test_negative_curvature_that_equal_bounds_fix_does_not_spoil_the_proof():
    bounds = [2, -9, -9], [2, 9, 9]
    result = solve([-5, 1, 1], [0, 0, 0], 10, bounds=bounds, constraints=([0, 1, 1], 2, None))
    assert result.certified
    assert_allclose(result.x, [2, 1, 1])


@pytest.mark.parametrize("limit", [0, 1])
def test_the_limit_on_factorizations_holds(limit):
    p = polyhedra.indefinite(np.random.default_rng(1), 8)
    with pytest.raises(FactorizationLimitError):
        p.solve(max_factorizations=limit)


def test_64_bit_indices_outlast_their_conversion(sp):
    """The arrays are so large that the system takes them back as soon as they are freed."""
    n = 50_000
    C = sp.csr_array((np.ones(n), np.arange(n, dtype=np.int64), np.arange(n + 1, dtype=np.int64)))
    g = np.sin(np.arange(n))
    assert_allclose(solve(1.0, g, np.inf, constraints=(C, 0, None)).x, np.maximum(-g, 0), atol=1e-9)
