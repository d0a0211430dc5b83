"""Steps in a box, judged by planted optima and by the conditions of optimality."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loaded import pipeline_for
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Problem

from galahad_trs import FactorizationLimitError, Solver, solve, solve_batch, solve_least_squares

SEEDS = st.integers(0, 2**32)


def value(H, g, x):
    return x @ (g + H @ x / 2)


def plant(rng, H, multiplier):
    """g, radius and bounds that make x the minimizer. Some bounds are met with no force."""
    n = H.shape[0]
    x, held = rng.standard_normal(n), rng.random(n) < 0.4
    room = np.where(held, 0, rng.choice([0.1, np.inf], n))
    bounds = np.where(x < 0, x - room, -1), np.where(x > 0, x + room, 0)
    z = -np.sign(x) * held * rng.choice([0, 1], n)
    return x, z - H @ x - multiplier * x, np.linalg.norm(x) * (1 if multiplier else 3), bounds


def check_first_order(H, g, radius, bounds, result, m=1, tolerance=1e-6):
    x, z, (lower, upper) = result.x, result.z, bounds
    assert np.all((lower <= x) & (x <= upper))
    assert x @ (m * x) <= radius**2 * (1 + 1e-9)
    assert result.multiplier == 0 or x @ (m * x) >= radius**2 * (1 - 1e-6)
    assert np.all((z == 0) | (z > 0) & (x == lower) | (z < 0) & (x == upper))
    terms = (abs(H) @ abs(x) + abs(g)) / np.sqrt(m)
    residual = (H @ x + g + result.multiplier * m * x - z) / np.sqrt(m)
    assert np.linalg.norm(residual) <= tolerance * np.linalg.norm(terms)
    assert result.fun == pytest.approx(value(H, g, x), abs=1e-12 * terms @ abs(x * np.sqrt(m)))


@pytest.mark.parametrize("multiplier", [0, 0.5])
@pytest.mark.parametrize("span", [0, 6])
@given(seed=SEEDS, n=st.sampled_from([1, 2, 6, 50]), rank=st.sampled_from([0.5, 2]))
def test_a_convex_step_is_the_certified_global_minimizer(multiplier, span, seed, n, rank):
    rng = np.random.default_rng(seed)
    B, d = rng.standard_normal((n, int(n * rank) + 1)), 10 ** rng.uniform(-span, span, n)
    x, g, radius, bounds = plant(rng, H := B @ B.T, multiplier)
    scaled = H * np.outer(d, d), d * g, radius
    result = solve(*scaled, M=d * d, bounds=bounds / d)
    assert result.certified
    assert value(H, g, d * result.x) == pytest.approx(value(H, g, x), rel=1e-9, abs=1e-12)
    check_first_order(*scaled, bounds / d, result, d * d, 1e-9)


def test_a_solver_with_a_sparse_matrix_takes_new_bounds_and_matrices(sp):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
    rng, solver = np.random.default_rng(0), Solver(sp.eye_array(400))
    for scale, multiplier in [(1, 0), (1, 1), (3, 0)]:
        solver.update(H=(H := scale * sp.kronsum(line, line)))
        x, g, radius, bounds = plant(rng, H, multiplier)
        assert_allclose(solver.solve(g, radius, bounds=bounds).x, x, atol=1e-7)
    assert solver.solve(g, radius).z is None


@settings(max_examples=60)
@given(seed=SEEDS, n=st.sampled_from([2, 5, 20]), slope=st.sampled_from([0, 1e-3, 1]))
def test_a_nonconvex_step_is_a_local_minimizer_below_the_projected_gradient(seed, n, slope):
    rng = np.random.default_rng(seed)
    B, g, radius = rng.standard_normal((n, n)), slope * rng.standard_normal(n), rng.uniform(0.3, 4)
    H, bounds = B + B.T, rng.choice([0, 0.3, 2, np.inf], (2, n)) * [[-1], [1]]
    result = solve(H, g, radius, bounds=bounds)
    check_first_order(H, g, radius, bounds, result)
    path = np.clip(-np.outer(np.geomspace(1e-3, 1e4, 50), g), *bounds)
    assert all(result.fun <= value(H, g, v) + 1e-12 for v in path if v @ v <= radius**2)
    K, x = H + result.multiplier * np.eye(n), result.x
    normals = np.vstack([np.eye(n)[(x == bounds).any(axis=0)], result.multiplier * x])
    tangents = np.eye(n) - np.linalg.pinv(normals) @ normals
    assert np.linalg.eigvalsh(tangents @ K @ tangents)[0] > -1e-6
    movable = bounds[0] < bounds[1]
    assert not result.certified or np.all(np.linalg.eigvalsh(K[movable][:, movable]) > -1e-8)


def test_a_local_minimizer_is_not_certified():
    result = solve(-np.eye(2), [0.1, 0.1], 10, bounds=(-1, 2))
    corners = [value(-np.eye(2), 0.1, np.array(x)) for x in itertools.product([-1, 2], repeat=2)]
    assert min(abs(result.fun - np.array(corners))) < 1e-12
    assert not result.certified


def test_idle_bounds_give_the_step_without_them():
    H, g = [[1, 0, 4], [0, 2, 0], [4, 0, 3]], [5, 0, 4]
    result = solve(H, g, 1, bounds=(-2, np.inf))
    assert_array_equal(np.r_[result.x, result.z], np.r_[solve(H, g, 1).x, 0, 0, 0])
    assert result.certified


def test_equal_bounds_fix_an_unknown():
    result = solve([[2, 1], [1, -5]], [-2, 1], 9, bounds=([-9, 0], [9, 0]))
    assert_allclose(np.r_[result.x, result.z], [1, 0, 0, 2], atol=1e-12)
    assert result.certified


def test_an_infinite_radius():
    assert_allclose(solve([-1, 2], [1, -8], np.inf, bounds=([-3, 0], [1, np.inf])).x, [-3, 4])
    with pytest.raises(ValueError, match="unbounded"):
        solve([-1, 2], [1, -8], np.inf, bounds=(-np.inf, 1))


@pytest.mark.parametrize("n", [8, 150])
@pytest.mark.parametrize(("is_operator", "rtol"), [(True, None), (True, 1e-4), (False, 1e-4)])
def test_operators_and_rtol(n, is_operator, rtol):
    rng = np.random.default_rng(n)
    B = rng.standard_normal((n, 2 * n))
    _, g, radius, bounds = plant(rng, H := B @ B.T, 1)
    given = SimpleNamespace(shape=H.shape, matvec=H.__matmul__) if is_operator else H
    result = solve(given, g, radius, rtol=rtol, bounds=bounds)
    check_first_order(H, g, radius, bounds, result, tolerance=rtol or 1e-9)


def test_a_float32_step_stays_in_its_box():
    x = solve(np.eye(2, dtype=np.float32), np.float32([1, -1]), 9, bounds=(-0.1, 0.1)).x
    assert x.dtype == np.float32
    assert np.all((abs(x.astype(float)) <= 0.1) & (abs(x) > 0.0999999))


def test_a_limit_on_factorizations_leaves_a_feasible_step():
    B = np.random.default_rng(0).standard_normal((60, 60))
    with pytest.raises(FactorizationLimitError) as caught:
        solve(B @ B.T, B[0], 100, bounds=(-0.1, 0.1), max_factorizations=1)
    assert abs(caught.value.x).max() <= 0.1


@pytest.mark.parametrize("form", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("shape", [(30, 8), (8, 30), (2000, 150)])
def test_least_squares_matches_nnls(sp, form, shape):
    from scipy.optimize import Bounds, nnls
    from scipy.sparse.linalg import aslinearoperator

    rng = np.random.default_rng(0)
    J, b = rng.standard_normal(shape) * (rng.random(shape) < 0.5), rng.standard_normal(shape[0])
    given = {"dense": np.array, "sparse": sp.csr_array, "operator": aslinearoperator}[form](J)
    result, (x, misfit) = solve_least_squares(given, b, 1e6, bounds=Bounds(0, np.inf)), nnls(J, b)
    assert result.x.min() >= 0
    assert result.fun == pytest.approx(misfit**2 / 2, rel=1e-9, abs=1e-20)
    assert_allclose(result.z, J.T @ (J @ result.x - b), atol=1e-8)
    if shape[0] > shape[1]:
        assert_allclose(result.x, x, atol=1e-9)
    assert result.certified == (form != "operator" or min(shape) <= 100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": ([-1, 0, 0], [1, -1, -2])}, "bounds cross at index 1"),
        ({"bounds": (-1, [np.nan, 1, 1])}, "NaN at index 0"),
        ({"bounds": ([-1, -1], 1)}, "for 3 unknowns: index 2"),
        ({"bounds": (-1, [1])}, "for 3 unknowns: index 1"),
        ({"bounds": (-1, 0, 1)}, "two sides"),
        ({"equality": True}, "bounds cannot be used with equality"),
    ],
)
@pytest.mark.parametrize("function", [solve, solve_least_squares])
def test_bad_bounds(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(np.eye(3), np.ones(3), 1, **{"bounds": (-1, 1)} | change)


def test_a_bound_that_only_touches_the_sphere():
    H, g = np.array([[2, 0, 1], [0, 4, 1], [1, 1, -6]]), np.array([1, 2, 1])
    bounds = np.array([[-9, -1, 0], [0, 1, 1]])
    result = solve(H, g, 1, bounds=bounds)
    check_first_order(H, g, 1, bounds, result)
    assert result.fun < -2.5


def test_a_step_that_owes_all_of_its_objective_to_the_bounds_is_certified():
    v = np.array([3, -2, -3, -1])
    result = solve(np.outer(v, v), [0, 1, 2, -1], 3, bounds=([-9, -1, -1, -9], [1, 9, 9, 1]))
    assert (result.fun, result.certified) == (pytest.approx(-4), True)


@pytest.mark.parametrize("k", range(3, 9))
def test_an_ill_posed_fit_is_not_held_back_by_a_bound_whose_multiplier_is_faint(k):
    t = np.linspace(0, 1, 50)
    J, x = (0.06 + (t[:, None] - t) ** 2) ** -1.5, np.maximum(np.sin(k * t + 1), 0)
    result = solve_least_squares(J, J @ x, 1e3, bounds=(0, np.inf))
    assert result.certified
    assert np.linalg.norm(J @ (result.x - x)) < 1e-12 * np.linalg.norm(J @ x)


@pytest.mark.parametrize(
    ("size", "unit"), [(1e-150, 1e-20), (1e150, 1e20), (1, 1e170), (1, 1e-170)]
)
@given(seed=SEEDS, radius=st.sampled_from([0.3, 10]))
def test_an_objective_may_overflow_or_underflow(seed, radius, size, unit):
    rng = np.random.default_rng(seed)
    J, b = rng.standard_normal((8, 6)) + 1, rng.standard_normal(8)
    bounds = rng.choice([0, 0.1, np.inf], (2, 6)) * [[-1], [1]]
    x = solve_least_squares(J, b, radius, bounds=bounds).x
    J, region = J * size, {"radius": radius * unit, "bounds": bounds * unit}
    for result in (
        solve_least_squares(J * 1e-20, b * (size * unit * 1e-20), **region),
        solve(J.T @ (J / size), -J.T @ b * unit, **region),
    ):
        assert result.certified
        assert_allclose(result.x / unit, x, atol=1e-7)


def test_a_vast_radius_does_not_swamp_a_short_step():
    H, g, bounds = [[1, 2], [2, 1]], [1, 1], (-0.1, np.inf)
    for radius in (1e100, 1e200, 1e300, np.inf):
        assert solve(H, g, radius, bounds=bounds).fun == pytest.approx(-0.17)


def test_faint_negative_curvature_is_not_certified_away():
    result = solve([1, -1e-12], [1, 0], 1e6, bounds=([-0.5, -np.inf], [np.inf, 0]))
    assert result.fun == pytest.approx(-0.875)
    H = [[1, 1e-30], [1e-30, -1e-12]]  # for which no start need lead there
    result = solve(H, [1, -1e-20], 1e6, bounds=([-0.5, -np.inf], [np.inf, 0]))
    assert not result.certified or result.fun == pytest.approx(-0.875)


def test_the_proof_is_for_the_callers_radius():
    bounds = [-0.5, -np.inf], np.inf
    result = solve_least_squares(np.diag([1, 1e-15]), [-1, -1], np.inf, bounds=bounds)
    assert (result.fun, result.certified) == (pytest.approx(0.125), True)
    result = solve([1, 1e-30], [1, 1e-15], np.inf, bounds=bounds)
    assert (result.fun, result.certified) == (pytest.approx(-0.875), True)


def test_a_small_unknown_is_stationary_next_to_a_huge_one():
    x = solve([-1.3, 0.6], [-0.66, -1.7], 1e8, bounds=([-np.inf, -0.1], [0.1, 0])).x
    assert (x[0], x[1]) == (pytest.approx(-1e8), 0)


def test_a_badly_scaled_saddle():
    H = [[2**-25, 0.09375], [0.09375, -131072]]
    result = solve(H, [-8.3e-5, 0], 10, bounds=([-8192, -np.inf], [0, np.inf]))
    assert result.fun == pytest.approx(-6553600, rel=1e-9)


@pytest.mark.parametrize("direction", [[1, 1], [1, 0.3], [0.1, 3]])
def test_a_descent_along_a_null_space_is_unbounded(direction):
    normal = np.array([direction[1], -direction[0]])
    with pytest.raises(ValueError, match="unbounded"):
        solve(np.outer(normal, normal), [-1, -0.5], np.inf, bounds=(0, None))


@pytest.mark.parametrize("function", [solve, solve_least_squares])
def test_none_is_no_bound(function):
    given = np.array([[2.0, 1], [1, 3]]), np.array([1.0, -2]), 9
    for bounds, meant in [
        ((None, 0.1), (-np.inf, 0.1)),
        (([None, -0.1], None), ([-np.inf, -0.1], np.inf)),
        ((None, None), (-np.inf, np.inf)),
    ]:
        assert_array_equal(function(*given, bounds=bounds).x, function(*given, bounds=meant).x)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_with_bounds_gives_what_solve_does(workers):
    rng = np.random.default_rng(0)
    B, g = rng.standard_normal((6, 1, 4, 4)), rng.standard_normal((5, 4))
    H = B @ B.swapaxes(2, 3) - np.arange(6)[:, None, None, None] * np.eye(4)
    lower, upper = -rng.random((5, 4)), rng.random((6, 1, 1))
    lower[3, 2], lower[4, 0] = 1.1, np.nan
    batch = solve_batch(H, g, 1.5, M=[1, 2, 3, 4], bounds=(lower, upper), workers=workers)
    assert_array_equal(batch.success, np.broadcast_to(np.arange(5) < 3, (6, 5)))
    assert np.isnan(batch.z[:, 3:]).all()
    assert 0 < batch.certified.sum() < batch.success.sum()
    for i, j in np.ndindex(6, 3):
        one = solve(H[i, 0], g[j], 1.5, M=[1, 2, 3, 4], bounds=(lower[j], upper[i, 0, 0]))
        assert_array_equal(np.r_[batch.x[i, j], batch.z[i, j]], np.r_[one.x, one.z])
        assert batch.certified[i, j] == one.certified


def test_a_batch_refuses_what_bounds_cannot_go_with():
    assert solve_batch(1, [1, 1], 1).z is None
    with pytest.raises(ValueError, match="bounds cannot be used with equality"):
        solve_batch(1, [1, 1], 1, equality=True, bounds=(-1, 1))
    with pytest.raises(ValueError, match="bounds have a side of shape"):
        solve_batch(1, [1, 1], 1, bounds=(-np.ones(3), 1))


def test_a_gradient_that_is_not_finite_is_refused_in_silence(capfd):
    with pytest.raises(ValueError, match="g must be finite"):
        solve(np.eye(2), [np.nan, 1], np.inf, bounds=(-2, 3))
    assert capfd.readouterr() == ("", "")


def test_a_flat_concave_valley_in_which_projections_zigzag():
    for seed in range(10):
        rng, n = np.random.default_rng(seed), 60
        B = rng.standard_normal((5, n)) * 10 ** rng.uniform(-3, 3, n)
        H, g = B.T @ B - 1e-3 * np.eye(n), B.T @ rng.standard_normal(len(B))
        bounds = -rng.random(n), rng.random(n)
        check_first_order(H, g, 1000, bounds, solve(H, g, 1000, bounds=bounds))


def test_a_search_that_runs_out_of_rounds_says_so_and_stays_feasible():
    D, g = np.diff(np.eye(31), axis=0), np.linspace(-0.1, 0.1, 30)
    step = pipeline_for(Problem(D @ D.T, g, 100)).solve(
        g, 100, box=(-np.ones(30), np.ones(30)), most_rounds=1, is_local=True
    )
    assert (step.status, step.certified) == (-18, False)
    assert abs(step.x).max() <= 1
    assert step.fun == pytest.approx(value(D @ D.T, g, step.x))
    assert step.fun < 0


def test_bounds_may_fix_unknowns_on_the_sphere():
    H, g = np.diag([1.0, 2, 3]), np.array([1.0, 0, 0])
    options = {"bounds": ([-np.inf, -np.inf, 3], [np.inf, np.inf, 3]), "equality": True}
    results = [
        solve(H, g, 5, **options),
        Solver(H, equality=True).solve(g, 5, bounds=options["bounds"]),
        solve_least_squares(np.sqrt(H), -g, 5, **options),
    ]
    assert results[0].certified
    for x in (*(result.x for result in results), *solve_batch(H, [g, g], 5, **options).x):
        assert_allclose(x, [-4, 0, 3], atol=1e-9)
    assert solve_least_squares(H, -g, 5, bounds=(None, None), equality=True).certified
    with pytest.raises(ValueError, match=r"^bounds leave only one point"):
        solve(H, g, 5, bounds=(1, 1), equality=True)
