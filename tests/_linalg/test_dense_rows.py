"""Rows of A that are full: their rank, their null space, and the border of a sparse factor."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from galahad_trs import Solver, _arguments, solve, solve_least_squares
from galahad_trs._linalg.bases.rank import independent_rows

sp = pytest.importorskip("scipy.sparse")
BORDER = "a border of"


def indefinite(rng, n):
    B = rng.standard_normal((n, n))
    return (B + B.T) / np.sqrt(2 * n)


def chain(n):
    """Singular, with the constants as its null space."""
    D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    return sp.csr_array(D.T @ D)


def grid(side):
    return sp.csr_array(sp.kronsum(chain(side), chain(side)))


def assert_right(p):
    result = solve(**vars(p))
    assert result.certified
    assert oracle.fault(p.dense(), result.x) is None
    return result


ROWS = {
    "random": lambda rng, m, n: rng.standard_normal((m, n)),
    "signs": lambda rng, m, n: rng.choice([-1.0, 1], (m, n)),
    "with zeros": lambda rng, m, n: rng.integers(0, 2, (m, n)).astype(float),
    "graded": lambda rng, m, n: rng.standard_normal((m, n)) * 10 ** rng.uniform(-8, 8, n),
}


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize(("rank", "m", "n"), [(30, 45, 50), (70, 200, 150), (60, 90, 60)])
def test_the_rank_does_not_depend_on_units_or_order(kind, rank, m, n):
    rng = np.random.default_rng(0)
    B = ROWS[kind](rng, rank, n)
    A = rng.permutation(np.vstack([B, rng.integers(-2, 3, (m - rank, rank)) @ B]))
    kept = independent_rows(_arguments.constraints(sp.csr_array(A), n, "H"), n)
    assert len(kept) == rank == np.linalg.matrix_rank(A[kept] / abs(A).max(axis=0))


@pytest.mark.parametrize("kind", ["random", "signs", "with zeros"])
@pytest.mark.parametrize(("n", "m"), [(50, 25), (150, 33), (150, 100), (120, 119)])
@pytest.mark.parametrize("redundant", [0, 7])
def test_many_rows_with_a_dense_hessian(kind, n, m, redundant):
    rng = np.random.default_rng(m)
    H, g, A = indefinite(rng, n), rng.standard_normal(n), ROWS[kind](rng, m, n)
    more = np.vstack([rng.integers(-1, 2, (redundant, m)) @ A, A])
    result = solve(H, g, 3.0, A=more)
    assert result.certified
    assert oracle.fault(oracle.Problem(H, g, 3.0, A=A), result.x) is None


def test_lanczos_stays_in_the_null_space_so_one_factor_is_enough():
    rng, n = np.random.default_rng(0), 200
    g, A = rng.standard_normal(n) / np.sqrt(n), rng.standard_normal((100, n))
    assert assert_right(oracle.Problem(indefinite(rng, n), g, 1.0, A=A)).factorizations == 1


def test_dense_rows_that_differ_in_one_entry_fix_that_unknown(log):
    rng, n = np.random.default_rng(0), 100
    A, H = rng.integers(1, 9, (40, n)).astype(float), indefinite(rng, n)
    A[-1], H[7, 7] = A[3] + np.eye(n)[7], -1e30
    result = solve(H, rng.standard_normal(n), 1.0, A=A)
    assert (result.certified, result.x[7]) == (True, 0)
    assert log.has("Eliminated 1 unknowns")


INNER = {
    "definite diagonal": lambda rng: sp.diags_array(rng.uniform(0.1, 1, 400)),
    "indefinite diagonal": lambda rng: sp.diags_array(rng.standard_normal(400)),
    "band": lambda rng: chain(400) - 0.3 * sp.eye_array(400),
    "grid": lambda rng: grid(20) - 0.3 * sp.eye_array(400),
}


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("m", [1, 6, 30])
@pytest.mark.parametrize("others", ["none", "sparse rows", "M", "a dependent row", "a near twin"])
@pytest.mark.parametrize("radius", [0.1, 1e3])
def test_a_border(inner, m, others, radius, log):
    rng, n = np.random.default_rng(m), 400
    H, A, M = sp.csr_array(INNER[inner](rng)), rng.standard_normal((m, n)), None
    if others == "sparse rows":
        short = sum(c * np.eye(20, n, k=k) for c, k in ((1, 0), (2, 31), (-1, 77)))
        A = rng.permutation(np.vstack([A, short]))
    elif others == "M":
        M = chain(n) + sp.diags_array(rng.uniform(0.5, 5, n))
    elif others != "none":
        A = np.vstack([A, A.sum(axis=0) + (others == "a near twin") * 1e-5 * rng.random(n)])
    assert_right(oracle.Problem(H, rng.standard_normal(n), radius, M, sp.csr_array(A)))
    assert log.has(BORDER)


@pytest.mark.parametrize("hidden", [1, 3])
def test_the_border_completes_the_inertia_of_an_indefinite_block(hidden, log):
    """H has negative eigenvalues, and three rows hide them or one fails to."""
    rng, n = np.random.default_rng(0), 400
    d, A = np.r_[-np.ones(3), rng.uniform(1, 2, n - 3)], 0.01 * rng.standard_normal((hidden, n))
    A[:, :hidden] += np.eye(hidden)
    p = oracle.Problem(sp.diags_array(d), rng.standard_normal(n), 1e3, A=sp.csr_array(A))
    assert assert_right(p).on_boundary == (hidden == 1)
    assert log.has(BORDER)
    assert not log.has("inaccurate")


@pytest.mark.parametrize("H", [chain(400), grid(20), sp.diags_array(np.r_[0, 0, np.ones(398)])])
def test_the_inner_block_may_be_singular(H, log):
    rng = np.random.default_rng(0)
    A = sp.csr_array(1 + rng.random((3, 400)))
    assert not assert_right(oracle.Problem(H, rng.standard_normal(400), 1e9, A=A)).on_boundary
    assert log.has(BORDER)


def test_a_solver_may_gain_and_lose_its_border():
    rng, n = np.random.default_rng(0), 400
    H, g = grid(20) - 0.3 * sp.eye_array(n), rng.standard_normal(n)
    rows = sp.csr_array(rng.standard_normal((2, n)))
    solver = Solver(H, A=rows)
    for A in (rows, sp.csr_array(np.eye(2, n) + np.eye(2, n, 5) + np.eye(2, n, 9)), rows):
        solver.update(A=A)
        assert_allclose(solver.solve(g, 30.0).x, solve(H, g, 30.0, A=A).x, atol=1e-8)


def test_a_diagonal_needs_no_lanczos_for_its_shift(log):
    rng, n = np.random.default_rng(0), 5000
    d, g, A = rng.uniform(0.01, 1, n), rng.standard_normal(n), rng.standard_normal((3, n))
    result = solve(d, g, 100.0, A=A)
    assert (result.certified, result.factorizations) == (True, 1)
    assert_allclose((d + result.multiplier) * result.x + result.y @ A, -g, atol=1e-11)
    assert log.has("the secular equation without A")


def test_dense_columns_do_not_stop_the_pivoting_from_being_sparse(log):
    """Each row has two unknowns of its own, of which one has no curvature."""
    rng, m = np.random.default_rng(0), 300
    A = sp.hstack([rng.standard_normal((m, 3)), sp.eye_array(m), -sp.eye_array(m)], "csr")
    d = np.r_[np.ones(3), np.zeros(m), rng.uniform(1, 2, m)]
    assert_right(oracle.Problem(sp.diags_array(d), rng.standard_normal(len(d)), 1e6, A=A))
    assert log.has("with pivoting")
    assert not log.has("takes account of the dense columns")


@pytest.mark.parametrize("rows", [90, 1000])
def test_least_squares_with_many_rows(rows):
    rng, n, m = np.random.default_rng(0), 80, 40
    J, b, A = (rng.standard_normal(shape) for shape in ((rows, n), rows, (m, n)))
    Z = np.linalg.qr(A.T, "complete")[0][:, m:]
    result = solve_least_squares(J, b, 0.1, A=A)
    assert_allclose(result.x, Z @ solve_least_squares(J @ Z, b, 0.1).x, atol=1e-13)


def test_a_border_may_be_wide(log):
    rng, n = np.random.default_rng(0), 500
    H, A = sp.diags_array(rng.standard_normal(n)), sp.csr_array(rng.standard_normal((200, n)))
    assert_right(oracle.Problem(H, rng.standard_normal(n), 10.0, A=A))
    assert log.has("Model: sparse")


def test_sparse_rows_that_fill_in_are_eliminated_as_dense_ones(log):
    rng, n = np.random.default_rng(0), 600
    A = sp.csr_array(rng.standard_normal((300, n)) * (rng.random((300, n)) < 0.04))
    A = sp.csr_array(sp.vstack([A, A[:5] + A[5:10]]))
    assert_right(oracle.Problem(sp.eye_array(n), rng.standard_normal(n), 1.0, A=A))
    assert log.has("starts again with products")
    assert log.has("300 independent")
