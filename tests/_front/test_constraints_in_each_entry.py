"""The arguments `constraints` and `relax`, through `solve`, `Solver`, least squares and batches."""

import pickle
from types import SimpleNamespace

import numpy as np
import polyhedra
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from galahad_trs import (
    FactorizationLimitError,
    InfeasibleError,
    Solver,
    solve,
    solve_batch,
    solve_least_squares,
)

SEEDS = st.integers(0, 2**32 - 1)
INF, ONES = np.inf, np.ones(3)
TARGET, NEAREST = np.array([0.9, 0.4, -0.3]), [0.75, 0.25, 0]  # on the simplex


def as_operator(S):
    return SimpleNamespace(shape=S.shape, matvec=S.__matmul__, rmatvec=S.T.__matmul__)


@pytest.mark.parametrize(
    "constraints",
    [(ONES, 1, 1), ([1, 1, 1], [1], 1.0), [(ONES, 1, None), (ONES[None], None, 1)], [[ONES, 1, 1]]],
)
def test_each_form_of_constraints(constraints):
    result = solve(np.eye(3), -TARGET, 9, bounds=(0, 1), constraints=constraints)
    assert_allclose(result.x, NEAREST)
    assert result.w.sum() == pytest.approx(0.15)


def test_scipys_constraints_keep_their_order(sp):
    from scipy.optimize import LinearConstraint

    constraints = (
        LinearConstraint(sp.csr_array([[0, 0, 1]]), 0),
        ([1, 0, 0], -9, 9),
        LinearConstraint(ONES, 1, 1),
    )
    assert_allclose(solve(1.0, -TARGET, 9, constraints=constraints).w, [-0.45, 0, 0.15])


def test_no_rows_are_no_constraints():
    assert solve(1.0, ONES, 9).w is None
    for constraints in ([], (np.empty((0, 3)), 0, 0)):
        assert solve(1.0, ONES, 9, constraints=constraints).w.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraints": (np.ones((2, 4)), 0, 1)}, "4 columns from row 0 on, but . has 3 unknowns"),
        ({"constraints": [(ONES, 0, 1), (np.eye(3), [0, 0], 1)]}, "lower side .* from row 1 on"),
        ({"constraints": (np.eye(3), [0, 2, 0], 1)}, "above the upper in row 1"),
        ({"constraints": (np.eye(3), 0, np.array([1, 1, np.nan]))}, "NaN in row 2"),
        ({"constraints": (np.eye(3), INF, INF)}, "no finite value in row 0"),
        ({"constraints": (np.diag([1, INF, 1]), 0, 1)}, "finite matrix, but row 1"),
        (
            {"constraints": (ONES, 0, 1), "equality": True},
            "only with constraints that are equations",
        ),
        ({"constraints": (np.eye(3), 0.1, 0.1), "equality": True}, "only one point"),
        ({"constraints": (ONES, 0, 1), "relax": 1.5}, "relax must be"),
    ],
)
@pytest.mark.parametrize("function", [solve, solve_least_squares])
def test_bad_constraints(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(np.eye(3), ONES, 1.0, **change)


@pytest.mark.parametrize(
    "other", [{"M_inverse": np.eye(3)}, {"max_products": 9}, {"method": "trs"}]
)
def test_what_constraints_cannot_go_with(other):
    with pytest.raises(ValueError, match="cannot be used"):
        solve(np.eye(3), ONES, 1, constraints=(ONES, 0, 1), **other)


def test_a_pair_is_no_constraint():
    with pytest.raises(TypeError, match="constraints must be"):
        solve(np.eye(3), ONES, 1.0, constraints=(ONES, 1))


def test_the_limit_on_factorizations_leaves_a_feasible_point():
    with pytest.raises(FactorizationLimitError) as caught:
        solve(1.0, -TARGET, 9, bounds=(0, 1), constraints=(ONES, 1, 1), max_factorizations=0)
    assert_allclose(caught.value.x, 1 / 3)


def test_the_error_can_be_pickled():
    with pytest.raises(InfeasibleError) as caught:
        solve(1.0, [0, 0], 1, bounds=([3, -9], [9, -4]))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.least_radius, *error.x, str(error)) == (5, 3, -4, str(caught.value))


@pytest.mark.parametrize("function", [solve, solve_least_squares])
@pytest.mark.parametrize(
    ("options", "x"),
    [
        ({"bounds": ([1, -9], [2, -3])}, [1, -3]),
        ({"bounds": (-9, [1, 9]), "A": [1, 1]}, [0, 0]),
        ({"bounds": ([0.5, -9], 9), "A": [1, 1]}, [0.5, -0.5]),
        ({"bounds": (1, 9), "M": [[2, 1], [1, 2]]}, [1, 1]),
    ],
)
def test_bounds_need_not_hold_zero_and_go_with_any_m_and_a(function, options, x):
    result = function(np.eye(2), [0, 0], 5, **options)
    assert result.certified
    assert_allclose(result.x, x, atol=1e-15)
    assert_allclose(result.z, result.x + (0 if result.y is None else result.y), atol=1e-15)


def test_relax_gives_the_step_of_byrd_and_omojokun():
    far = solve(1.0, [-5, 5], 1, constraints=([1, 1], 2, None), relax=0.8)
    assert_allclose(far.x, np.array([1.4, 0.2]) / np.sqrt(2))
    contradictory = [[1, 0], [2, 0]], [0.3, None], [None, 0.2]  # their least squares are at 0.14
    assert_allclose(solve(1.0, [0, -0.5], 1, constraints=contradictory, relax=0.8).x, [0.14, 0.5])


def test_relax_leaves_equations_that_can_be_met():
    H, constraints = np.diag([1.0, -1, 2]), ([0.3, 0.1, 0.7], 0.2, 0.2)
    result = solve(H, ONES, 2, constraints=constraints, relax=0.8)
    assert result.certified
    assert_array_equal(result.x, solve(H, ONES, 2, constraints=constraints).x)


def test_relax_keeps_the_bounds():
    options = {"bounds": ([0.9, -9], 9), "constraints": ([1, 1], 5, 5), "relax": 0.5}
    assert solve(1.0, [0, 0], 1, **options).x[0] == 0.9
    with pytest.raises(InfeasibleError) as caught:
        solve(1.0, [0, 0], 0.8, **options)
    assert caught.value.least_radius == pytest.approx(0.9)


@pytest.mark.parametrize(("n", "certified"), [(20, True), (300, False)])
def test_an_operator_with_equations(n, certified):
    rng = np.random.default_rng(0)
    H, g, C = np.diag(rng.uniform(-1, 3, n)), rng.standard_normal(n), rng.standard_normal((4, n))
    result = solve(as_operator(H), g, 2, constraints=(C, 1, 1))
    assert result.certified == certified
    assert_allclose(result.x, solve(H, g, 2, constraints=(C, 1, 1)).x, atol=1e-7)
    assert_allclose(H @ result.x + g + result.multiplier * result.x + C.T @ result.w, 0, atol=1e-7)
    fit = solve_least_squares(as_operator(H), g, 2, constraints=(C, 1, 1))
    assert_allclose(fit.x, solve_least_squares(H, g, 2, constraints=(C, 1, 1)).x, atol=1e-7)


def test_an_operator_with_inequalities_is_formed_unless_it_is_large():
    def identity(n):
        return SimpleNamespace(shape=(n, n), matvec=np.copy)

    result = solve(identity(150), -np.ones(150), 99, constraints=(np.ones(150), None, 15))
    assert (result.certified, result.products) == (True, 150)
    result = solve(identity(3000), -np.ones(3000), 99, constraints=(np.ones(3000), None, 30))
    assert (result.certified, result.products < 100) == (False, True)
    assert_allclose(np.r_[result.x, result.w], np.r_[np.full(3000, 0.01), 0.99])


def test_a_solver_starts_from_its_last_face():
    p = polyhedra.planted(np.random.default_rng(1), 60, 120)
    p.g += np.random.default_rng(0).standard_normal(60)
    solver, options = Solver(p.H), {"bounds": p.bounds, "constraints": (p.C, *p.sides)}
    first, second = (solver.solve(p.g, INF, **options) for _ in range(2))
    assert second.factorizations == 0 < first.factorizations
    assert_allclose(second.x, first.x, atol=1e-10)
    solver.update(2 * p.H)
    assert_allclose(solver.solve(2 * p.g, INF, **options).x, first.x, atol=1e-10)
    assert_allclose(solver.solve(p.g, INF).x, np.linalg.solve(2 * p.H, -p.g))


@given(seed=SEEDS, rows=st.sampled_from([3, 6, 40]), radius=st.sampled_from([1, 1e3]))
def test_least_squares_agree_with_their_normal_equations(seed, rows, radius):
    rng = np.random.default_rng(seed)
    J, b, C = (
        rng.standard_normal((rows, 6)),
        3 * rng.standard_normal(rows),
        rng.standard_normal((3, 6)),
    )
    options = {"M": np.eye(6) + 0.1, "bounds": (-1, 1), "constraints": (C, [0.1, -1, None], 0.1)}
    fit, step = (
        solve_least_squares(J, b, radius, **options),
        solve(J.T @ J, -J.T @ b, radius, **options),
    )
    assert fit.fun == pytest.approx(step.fun + b @ b / 2, abs=1e-9)
    pull = fit.multiplier * options["M"] @ fit.x + C.T @ fit.w
    assert_allclose(J.T @ (J @ fit.x - b) + pull, fit.z, atol=1e-8)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_least_squares_keep_the_digits_that_normal_equations_lose(sp, is_sparse):
    J, x = np.vander(np.linspace(0, 1, 40), 11), np.arange(11.0) - 3
    matrix = sp.csr_array(J) if is_sparse else J
    result = solve_least_squares(matrix, J @ x, INF, constraints=(np.ones(11), x.sum(), None))
    assert np.linalg.cond(J) > 1e7
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_gives_what_solve_does(workers):
    rng = np.random.default_rng(0)
    B, g, C = (
        rng.standard_normal((4, 4)),
        rng.standard_normal((5, 4)),
        rng.standard_normal((3, 1, 2, 4)),
    )
    top = np.array([0.1, 0.2, 0, -99, np.nan])[:, None]
    options = {"bounds": (-1, 1), "A": [1, 0, 0, 1]}
    batch = solve_batch(
        B + B.T, g, 1, constraints=[(C, None, top), (g[0], -1, 1)], workers=workers, **options
    )
    assert_array_equal(batch.success, np.broadcast_to(np.arange(5) < 3, (3, 5)))
    assert np.isnan(batch.w[:, 3:]).all()
    for i, j in np.ndindex(3, 3):
        one = solve(
            B + B.T, g[j], 1, constraints=[(C[i, 0], None, top[j]), (g[0], -1, 1)], **options
        )
        assert_array_equal(
            np.r_[batch.x[i, j], batch.y[i, j], batch.w[i, j]], np.r_[one.x, one.y, one.w]
        )
