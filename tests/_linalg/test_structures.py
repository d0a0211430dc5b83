"""Orderings and factors, on structures that lead to each."""

import numpy as np
import oracle
import pytest

from galahad_trs import solve

sp = pytest.importorskip("scipy.sparse")
planted = pytest.importorskip("planted")


def laplacian(i, j, n):
    W = sp.csr_array((np.ones(len(i)), (i, j)), shape=(n, n))
    return sp.diags_array((W + W.T).sum(axis=1)) - W - W.T


def cube(rng):
    line = laplacian(np.arange(21), np.arange(1, 22), 22)
    return sp.kronsum(sp.kronsum(line, line), line)


def tree(rng):
    return laplacian(np.arange(1, 5000), rng.integers(0, np.arange(1, 5000)), 5000)


def expander(rng):
    return laplacian(*rng.integers(0, 3000, (2, 9000)), 3000)


def cliques(rng):
    sizes = rng.integers(1, 200, 30)
    return sp.block_diag([sp.coo_array(k * np.eye(k) - 1) for k in sizes])


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("structure", [cube, tree, expander, cliques])
def test_a_planted_step(structure, constrained):
    rng = np.random.default_rng(0)
    K = sp.csr_array(structure(rng))
    n = K.shape[0]
    x, unit = rng.standard_normal(n), sp.eye_array(n)
    A = planted._constraints(rng, "A", n, [x, np.ones(n)]) if constrained else None
    p = oracle.Problem(sp.csr_array(K - 0.9 * unit), -(K + 0.1 * unit) @ x, np.linalg.norm(x), A=A)
    assert oracle.fault(p, solve(**vars(p)).x, oracle.Optimum(x, p.objective(x), 1)) is None


def test_constraints_that_need_pivoting(log):
    """Half of the unknowns have no curvature, so their pivots are only the vanishing shift."""
    n = 300
    H = sp.diags_array(np.r_[np.zeros(n // 2), np.ones(n // 2)])
    A = sum(c * sp.eye_array(n // 2, n, k=k) for c, k in ((3, 0), (1, 1), (1, 2), (1, n // 2)))
    p = oracle.Problem(H, np.ones(n), 1e6, A=A)
    assert oracle.fault(p.dense(), solve(**vars(p)).x) is None
    assert log.has("with pivoting")


def test_the_lowest_eigenvalue_of_a_long_band_with_a_dense_constraint():
    n = 20_000
    H = laplacian(np.arange(n - 1), np.arange(1, n), n)
    result = solve(H, np.zeros(n), 1, A=np.ones(n), equality=True)
    assert 2 * result.fun == pytest.approx(4 * np.sin(np.pi / 2 / n) ** 2, abs=1e-14)


@pytest.mark.parametrize("repeats", [0, 3])
def test_a_weak_control_of_a_grid(repeats, log):
    """Elimination with large pivots fills in, but each row has a control of its own."""
    side = 40
    T = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    L, weight = sp.csc_array(sp.kronsum(T, T)), 1e-4
    A = sp.csr_array(sp.hstack([L, -weight * sp.eye_array(side**2)]))
    state = np.linalg.solve(L.toarray(), weight * np.ones(side**2))
    x, y = np.r_[state, np.ones(side**2)], np.sin(np.arange(side**2))
    result = solve(1, -2 * x - A.T @ y, np.linalg.norm(x), A=sp.vstack([A, 2 * A[:repeats]]))
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert log.has("an unknown of their own")


@pytest.mark.parametrize("has_redundant_row", [False, True])
def test_the_long_rows_of_a_transportation_problem_come_last(has_redundant_row, log):
    """The null space holds the tables whose rows and columns add up to zero."""
    table = np.random.default_rng(0).standard_normal((120, 150))
    eye, ones = [sp.eye_array(k) for k in table.shape], [np.ones((1, k)) for k in table.shape]
    A = sp.vstack([sp.kron(eye[0], ones[1]), sp.kron(ones[0], eye[1])], format="csr")
    result = solve(-1.0, table.ravel(), 2, A=A if has_redundant_row else A[:-1])
    centred = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    np.testing.assert_allclose(result.x, -2 * centred.ravel() / np.linalg.norm(centred), atol=1e-12)
    assert log.has("entries come last")
