"""H and M as a cheap matrix plus a few dense columns, compared with the formed matrices."""

import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from galahad_trs import (
    LeastSquaresSolver,
    LowRankUpdate,
    Solver,
    solve,
    solve_batch,
    solve_least_squares,
)

sp = pytest.importorskip("scipy.sparse")
la = pytest.importorskip("scipy.linalg")
BORDER, SUBSPACE = "a border of", "multiple of the identity outside"


def band(n, middle):
    return sp.diags_array([-1.0, middle, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def chain(n):
    """Singular, with the constants as its null space."""
    D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    return sp.csr_array(D.T @ D)


def indefinite(rng, n, base):
    W = rng.standard_normal((4, 4))
    return LowRankUpdate(base, rng.standard_normal((n, 4)) / n**0.5, W + W.T)


def factor_model(rng, n):
    return LowRankUpdate(rng.uniform(0.5, 2, n), rng.standard_normal((n, 3)))


def quasi_newton(rng, n, closeness):
    """Pairs of nearly equal columns, with huge weights that cancel."""
    first, change = rng.standard_normal((2, n, 3)) / n**0.5
    weights = np.repeat([1, -1], 3) / closeness
    return LowRankUpdate(1.0, np.c_[first, first + closeness * change], weights)


def with_zeros_in_base(rng, n):
    return LowRankUpdate(np.r_[0, 0, np.ones(n - 2)], rng.standard_normal((n, 4)))


def with_negative_base(rng, n):
    return LowRankUpdate(np.r_[-1, np.ones(n - 1)], np.r_[10, rng.standard_normal(n - 1) / n])


def downdate(rng, n):
    u = rng.standard_normal(n)
    return LowRankUpdate(1.0, u, -0.999 / (u @ u))


DEFINITE = {
    "factor model": factor_model,
    "zeros in the base": with_zeros_in_base,
    "negative base": with_negative_base,
    "singular band": lambda rng, n: LowRankUpdate(chain(n), np.ones(n), 1 / n),
    "downdate": downdate,
}
HESSIANS = DEFINITE | {
    "scalar": lambda rng, n: indefinite(rng, n, 1.0),
    "negative scalar": lambda rng, n: indefinite(rng, n, -1.0),
    "diagonal": lambda rng, n: indefinite(rng, n, rng.uniform(-1, 2, n)),
    "band": lambda rng, n: indefinite(rng, n, band(n, 0)),
    "dense": lambda rng, n: indefinite(rng, n, np.cov(rng.standard_normal((n, n)))),
    "no base": lambda rng, n: LowRankUpdate(0.0, rng.standard_normal((n, 5))),
    "dependent": lambda rng, n: LowRankUpdate(0.0, np.tile(rng.standard_normal((n, 2)), 3)),
    "quasi-Newton": lambda rng, n: quasi_newton(rng, n, 1e-4),
    "wide": lambda rng, n: LowRankUpdate(-1.0, rng.standard_normal((n, n + 3))),
}


def formed(S):
    return S.toarray() if isinstance(S, LowRankUpdate) else S


def assert_right(H, g, radius, M=None, **more):
    result = solve(H, g, radius, M=M, **more)
    assert result.certified
    assert oracle.fault(oracle.Problem(formed(H), g, radius, formed(M), **more), result.x) is None
    return result


def assert_as_formed(H, g, radius, M=None, **more):
    result = solve(H, g, radius, M=M, **more)
    expected = solve(formed(H), g, radius, M=formed(M), **more)
    assert result.certified
    assert result.fun == pytest.approx(expected.fun, rel=1e-9)


def in_units(S, units):
    base = S.base if S.base.ndim == 2 else sp.diags_array(np.broadcast_to(S.base, len(units)))
    D = sp.diags_array(units)
    return LowRankUpdate(D @ base @ D, D @ S.U, S.weights)


@pytest.mark.parametrize("kind", HESSIANS)
@pytest.mark.parametrize("n", [7, 90])
@pytest.mark.parametrize("region", ["ball", "sphere", "rows", "ties", "norm"])
def test_steps_are_those_of_the_formed_matrix(kind, n, region):
    rng = np.random.default_rng(0)
    H, g = HESSIANS[kind](rng, n), rng.standard_normal(n)
    more = {
        "ball": {},
        "sphere": {"equality": True},
        "rows": {"A": rng.standard_normal((2, n))},
        "ties": {"A": np.eye(3, n) - 2 * np.eye(3, n, 1)},
        "norm": {"M": factor_model(rng, n)},
    }[region]
    for radius in 0.1, 30:
        assert_right(H, g, radius, **more)


@pytest.mark.parametrize("kind", DEFINITE)
@pytest.mark.parametrize("rows", [0, 2])
def test_only_the_sum_need_be_definite_as_a_norm(kind, rows, log):
    rng, n = np.random.default_rng(1), 90
    A = rng.standard_normal((rows, n)) if rows else None
    assert_right(band(n, 0).toarray(), rng.standard_normal(n), 3, DEFINITE[kind](rng, n), A=A)
    assert log.has(BORDER)


@pytest.mark.parametrize("kind", DEFINITE)
def test_newtons_step_needs_no_dense_fallback(kind, log):
    rng, n = np.random.default_rng(2), 2500
    H, x = DEFINITE[kind](rng, n), rng.standard_normal(n)
    result = solve(H, -(H @ x), np.inf)
    assert result.certified
    assert_allclose(result.x, x, atol=1e-6)
    assert not log.has("dense model")


@pytest.mark.parametrize("kind", ["scalar", "negative scalar", "diagonal", "band", "quasi-Newton"])
@pytest.mark.parametrize("size", [0, 1e-3])
def test_the_hard_case(kind, size):
    rng, n = np.random.default_rng(3), 90
    H, g = HESSIANS[kind](rng, n), rng.standard_normal(n)
    values, vectors = la.eigh(H.toarray())
    lowest = vectors[:, values < values[0] + 1e-9]
    assert assert_right(H, size * (g - lowest @ (g @ lowest)), 10).hard_case


@pytest.mark.parametrize("n", [90, 5000])
def test_the_hard_case_with_a_multiplicity_of_n_less_k(n):
    U = la.qr(np.random.default_rng(4).standard_normal((n, 3)), mode="economic")[0]
    weights = np.array([1.0, 2, 4])
    result = solve(LowRankUpdate(-1.0, U, weights), U.sum(axis=1), 10)
    assert (result.certified, result.hard_case) == (True, True)
    assert result.fun == pytest.approx(-50 - np.sum(1 / weights) / 2, rel=1e-9)


@pytest.mark.parametrize("size", [0, 1e-4])
def test_both_bases_may_lack_the_same_pivot(size):
    """The problem is too large for the dense model to take over."""
    rng, n = np.random.default_rng(18), 2500
    H, M, g = band(n, 0), with_zeros_in_base(rng, n), size * rng.standard_normal(n)
    result = solve(H, g, 1, M=M)
    assert result.certified
    assert_allclose(H @ result.x + result.multiplier * (M @ result.x), -g, atol=1e-8)


def test_a_base_may_have_a_singular_leading_block(log):
    n = 2500
    base = band(n, 3).tolil()
    base[0, 0] = base[1, 1] = 1
    M, x = LowRankUpdate(base, np.eye(n, 2), 2), np.random.default_rng(19).standard_normal(n)
    assert_allclose(solve(0.0, -(M @ x), np.sqrt(x @ M @ x), M=M).x, x, atol=1e-9)
    assert log.has("its diagonal is perturbed")


@pytest.mark.parametrize("rank", [1, 3])
def test_an_update_may_cancel_a_definite_base(rank):
    """The sum is singular, so the sign of its factor is rounding. A few in a hundred show that."""
    rng, n = np.random.default_rng(20), 2100
    for _ in range(150):
        base, g = rng.uniform(0.1, 2, n), rng.standard_normal(n)
        Q = la.qr(rng.standard_normal((n, rank)), mode="economic")[0]
        H = LowRankUpdate(base, np.sqrt(base)[:, None] * Q, -1)
        result = solve(H, g, 1e4)
        assert (result.certified, result.on_boundary) == (True, True)
        assert_allclose(H @ result.x + result.multiplier * result.x, -g, atol=1e-7)


def test_a_scalar_base_needs_no_factor(log):
    rng, n = np.random.default_rng(5), 90
    assert_right(indefinite(rng, n, 1.0), rng.standard_normal(n), 1)
    assert log.has(SUBSPACE)
    assert not log.has("Factorized")


@pytest.mark.parametrize("closeness", [1e-3, 1e-6, 1e-9])
def test_weights_that_cancel_lose_only_their_own_rounding(closeness):
    rng, n = np.random.default_rng(6), 90
    H, g = quasi_newton(rng, n, closeness), rng.standard_normal(n)
    first, change = H.U[:, :3], (H.U[:, 3:] - H.U[:, :3]) / closeness
    exact = np.eye(n) - first @ change.T - change @ first.T - closeness * change @ change.T
    result = solve(H, g, 30)
    assert result.certified
    assert result.fun == pytest.approx(solve(exact, g, 30).fun, rel=1e-9 + 1e-14 / closeness)


@pytest.mark.parametrize("kind", HESSIANS)
@pytest.mark.parametrize(("spread", "size"), [(8, 1), (0, 1e120), (3, 1e-120)])
def test_the_units_do_not_matter(kind, spread, size):
    rng, n = np.random.default_rng(7), 90
    H, M, g = HESSIANS[kind](rng, n), factor_model(rng, n), rng.standard_normal(n)
    units = size * 10 ** rng.uniform(-spread, spread, n)
    result = solve(in_units(H, units), units * g, 3, M=in_units(M, units))
    assert result.certified
    assert result.fun == pytest.approx(solve(H.toarray(), g, 3, M=M.toarray()).fun, rel=1e-9)


def test_the_units_of_the_columns_do_not_matter():
    rng, n = np.random.default_rng(8), 90
    U, g, W = rng.standard_normal((n, 2)), rng.standard_normal(n), [[0, 1], [1, 0]]
    result = solve(LowRankUpdate(1.0, U * [1e150, 1e-150], W), g, 1)
    assert result.fun == pytest.approx(solve(np.eye(n) + U @ W @ U.T, g, 1).fun, rel=1e-9)


@pytest.mark.parametrize("kind", [*DEFINITE, "no base", "dependent"])
@pytest.mark.parametrize("n", [7, 120])
@pytest.mark.parametrize("norm", [None, "factor model", "zeros in the base"])
def test_bounds_and_constraints(kind, n, norm):
    rng = np.random.default_rng(9)
    H, g, C = HESSIANS[kind](rng, n), rng.standard_normal(n), rng.standard_normal((2, n))
    M = norm and DEFINITE[norm](rng, n)
    for radius in 1, 100:
        assert_as_formed(H, g, radius, M, bounds=(-0.2, 1), constraints=(C, [0, -1], [0, 0.1]))


@pytest.mark.parametrize("kind", ["scalar", "diagonal", "band"])
def test_an_indefinite_problem_in_a_box_ends_at_a_kkt_point(kind):
    rng, n = np.random.default_rng(10), 90
    H, M, g = HESSIANS[kind](rng, n), factor_model(rng, n), rng.standard_normal(n)
    result = solve(H, g, 8, M=M, bounds=(-0.5, 1))
    assert_allclose(H @ result.x + g + result.multiplier * (M @ result.x), result.z, atol=1e-9)
    assert result.fun < 0


def test_relax():
    rng, n = np.random.default_rng(11), 90
    H, M, g = factor_model(rng, n), factor_model(rng, n), rng.standard_normal(n)
    more = {"constraints": (rng.standard_normal((3, n)), 50, 50), "relax": 0.8}
    expected = solve(H.toarray(), g, 1, M=M.toarray(), **more)
    assert_allclose(solve(H, g, 1, M=M, **more).x, expected.x, atol=1e-6)


@pytest.mark.parametrize("layout", ["dense", "sparse", "with a dense row"])
@pytest.mark.parametrize("bounds", [None, (-0.01, 1)])
def test_as_the_norm_of_least_squares(layout, bounds):
    rng, n = np.random.default_rng(12), 60 if layout == "dense" else 400
    J = sp.vstack([band(n, 3), np.ones((int(layout == "with a dense row"), n))], format="csr")
    J, b = J.toarray() if layout == "dense" else J, rng.standard_normal(J.shape[0])
    M = factor_model(rng, n)
    expected = solve_least_squares(J, b, 1, M=M.toarray(), bounds=bounds)
    with LeastSquaresSolver(J, M=M) as solver:
        results = (
            solve_least_squares(J, b, 1, M=M, bounds=bounds),
            solver.solve(b, 1, bounds=bounds),
        )
    for result in results:
        assert result.certified
        assert result.fun == pytest.approx(expected.fun, rel=1e-9)


def test_a_solver_keeps_its_own_copy_and_takes_new_columns():
    rng, n = np.random.default_rng(13), 90
    H, M, g = indefinite(rng, n, band(n, 2)), factor_model(rng, n), rng.standard_normal(n)
    solver, expected = Solver(H, M=M), solve(H, g, 2, M=M)
    H.U[:] = M.U[:] = np.nan
    assert pickle.loads(pickle.dumps(solver)).solve(g, 2).fun == pytest.approx(expected.fun)
    for new in factor_model(rng, n), band(n, 3), downdate(rng, n):
        solver.update(H=new, M=None)
        for bounds in None, (-0.1, 0.1):
            expected = solve(new.toarray(), g, 2, bounds=bounds)
            assert solver.solve(g, 2, bounds=bounds).fun == pytest.approx(expected.fun, rel=1e-9)


def test_steps_without_a_proof():
    rng, n = np.random.default_rng(14), 90
    H, M, g = indefinite(rng, n, band(n, 2)), factor_model(rng, n), rng.standard_normal(n)
    for more in {"rtol": 1e-9}, {"max_products": 200}, {"M_inverse": M}:
        norm = np.linalg.inv(M.toarray()) if "M_inverse" in more else None
        expected = solve(H.toarray(), g, 1, M=norm)
        assert solve(H, g, 1, **more).fun == pytest.approx(expected.fun, rel=1e-7)


@pytest.mark.parametrize("method", ["trust_exact", "trust_krylov"])
def test_a_minimizer_leaves_a_saddle_point(method):
    from scipy.optimize import minimize

    from galahad_trs import optimize

    n = 200
    u = np.full(n, n**-0.5)
    result = minimize(
        lambda x: x @ x / 2 - (u @ x) ** 2 + (u @ x) ** 4 / 4,
        np.zeros(n),
        jac=lambda x: x + ((u @ x) ** 3 - 2 * u @ x) * u,
        hess=lambda x: LowRankUpdate(1.0, u, 3 * (u @ x) ** 2 - 2),
        method=getattr(optimize, method),
        options={"M": factor_model(np.random.default_rng(15), n)},
    )
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_nothing_square_is_formed():
    """It would take 80 GB."""
    rng, n = np.random.default_rng(16), 100_000
    H, M, g = indefinite(rng, n, band(n, 2)), factor_model(rng, n), rng.standard_normal(n)
    assert solve(H, g, 1, M=M, A=np.ones(n)).certified


def test_it_is_a_matrix_to_its_owner():
    rng = np.random.default_rng(17)
    U, X, W = rng.standard_normal((5, 2)), rng.standard_normal((5, 3)), np.array([[1, 2], [2, 0]])
    H = LowRankUpdate(LowRankUpdate(band(5, 2), U, W), np.ones(5), 3)
    expected = band(5, 2) + U @ W @ U.T + 3 * np.ones((5, 5))
    assert (H.shape, H.U.shape) == ((5, 5), (5, 3))
    assert_allclose(H.toarray(), expected)
    assert_allclose(H.diagonal(), expected.diagonal())
    assert_allclose(H @ X, expected @ X)
    assert_allclose(X.T @ H, X.T @ expected)


@pytest.mark.parametrize(("U", "weights"), [(np.empty((2, 0)), 1), ([1, 1], 0), ([0, 0], [[1]])])
def test_an_update_may_be_zero(U, weights):
    assert_allclose(solve(LowRankUpdate(2, U, weights), [2, 4], 10).x, [-1, -2])


@pytest.mark.parametrize(
    ("parts", "error", "words"),
    [
        ((1, np.ones((2, 2, 2))), ValueError, "U must be a matrix or a vector"),
        ((1, [1j, 0]), TypeError, "U must be real"),
        (([1, 2, 3], [1, 1]), ValueError, r"base has shape \(3,\), but U has 2 rows"),
        ((1, np.eye(2), [1, 2, 3]), ValueError, "weights has shape .* 2 columns"),
        ((1, np.eye(2), [[1, 2], [0, 1]]), ValueError, "weights is not symmetric"),
        ((1, np.diag([1e-6, 1]), [[1e12, 1e6], [0, 1]]), ValueError, "weights is not symmetric"),
        ((1, [1, np.nan]), ValueError, "H.U must be finite"),
        ((1, [1, 1], np.inf), ValueError, "H.weights must be finite"),
        ((1, np.eye(2), [[1, np.inf], [-np.inf, 1]]), ValueError, "H.weights must be finite"),
        ((np.nan, [1, 1]), ValueError, "H.base must be finite"),
        (([[1, 2], [0, 1]], [1, 1]), ValueError, "H.base is not symmetric"),
        ((1, [1e200, 1]), ValueError, "H must be finite, but .* overflows"),
        ((1, [1, 1, 1]), ValueError, "H has shape .* but g has 2 unknowns"),
    ],
)
def test_a_bad_part_is_named(parts, error, words):
    with pytest.raises(error, match=words):
        solve(LowRankUpdate(*parts), [1, 1], 1)


def test_parts_that_change_in_place_are_checked_again():
    H = LowRankUpdate(1, np.ones((4, 2)), np.eye(2))
    H.weights[0, 1] = 5
    with pytest.raises(ValueError, match="weights is not symmetric"):
        solve(H, np.ones(4), 1)
    H.weights.resize(4)
    with pytest.raises(ValueError, match=r"weights has shape \(4,\)"):
        solve(H, np.ones(4), 1)


@pytest.mark.parametrize("n", [5, 90, 2500])
@pytest.mark.parametrize(("base", "weight"), [(1, -2), (1, -1), (0, 1)])
def test_a_norm_that_is_not_definite_is_refused(n, base, weight):
    with pytest.raises(ValueError, match="M must be positive definite"):
        solve(1.0, np.ones(n), 1, M=LowRankUpdate(base, np.ones(n), weight / n))


def test_where_it_does_not_serve():
    S, g = LowRankUpdate(1, [1, 1]), [1, 1]
    for name, call in [
        ("triangle", lambda: solve(S, g, 1, triangle="lower")),
        ("H", lambda: solve(S, g, 1, method="trs")),
        ("M", lambda: solve(1, g, 1, M=S, method="trs")),
        ("A", lambda: solve(1, g, 1, A=S)),
        ("H", lambda: solve_batch(S, g, 1)),
        ("J", lambda: solve_least_squares(S, g, 1)),
    ]:
        with pytest.raises((TypeError, ValueError), match=f"^{name} .*LowRankUpdate"):
            call()
