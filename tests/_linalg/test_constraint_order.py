"""Where the constraints go in the order of elimination, and the steps that result."""

import numpy as np
import oracle
import pytest

from galahad_trs import _arguments, solve
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._linalg.factors.constraint_order import run_postpone

sp = pytest.importorskip("scipy.sparse")


def cavity(side):
    """A viscous operator on the faces of a grid's cells, and the divergence in all but one cell."""
    difference = [sp.eye_array(k - 1, k) - sp.eye_array(k - 1, k, k=1) for k in (side, side - 1)]
    long, short = (D.T @ D for D in difference)
    unit = sp.eye_array(side)
    A = sp.vstack([sp.kron(difference[0], unit), sp.kron(unit, difference[0])]).T
    K = sp.block_diag([sp.kronsum(long, short), sp.kronsum(short, long)])
    return sp.csr_array(K), sp.csr_array(A)[1:]


def conserved(rng):
    return cavity(6)[1].toarray()


def with_gains(rng):
    return conserved(rng) * rng.uniform(0.2, 1, conserved(rng).shape)


def decaying(rng):
    """The rows of a long stretch are nearly dependent, unless the right one is left out."""
    return np.eye(50, 51) - rng.choice([0.3, 3]) * np.eye(50, 51, k=1)


def three_in_a_column(rng):
    A = with_gains(rng)
    A[rng.integers(0, len(A), 20), rng.integers(0, A.shape[1], 20)] = 0.7
    return A


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("rows", [conserved, with_gains, decaying, three_in_a_column])
@pytest.mark.parametrize("seed", range(4))
def test_the_rows_so_far_are_independent_on_the_variables_so_far(rows, eager, seed):
    rng = np.random.default_rng(seed)
    A = rows(rng)
    A /= abs(A).max(axis=1, keepdims=True)
    m, n = A.shape
    matrix = sp.csr_array(np.block([[np.eye(n), A.T], [A, np.eye(m)]]))
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
    order = rng.permutation(n + m).astype(np.intc)
    run_postpone(matrix, n, eager, order)
    assert sorted(order) == list(range(n + m))

    early, whole = 0, np.linalg.svd(A, compute_uv=False)[-1]
    for place in np.flatnonzero(order >= n):
        done = order[: place + 1]
        block = A[np.ix_(done[done >= n] - n, done[done < n])]
        assert block.shape[0] <= block.shape[1]
        assert np.linalg.svd(block, compute_uv=False)[-1] > 0.01 * whole
        early += np.count_nonzero(block[-1]) < np.count_nonzero(A[order[place] - n])
    assert (early > 0) == eager


def planted_flow(K, A, rng, multiplier):
    side = round(np.sqrt(A.shape[0] + 1))
    stream = np.pad(rng.standard_normal((side - 1, side - 1)), 1)
    x = np.r_[np.diff(stream, axis=1)[1:-1].ravel(), -np.diff(stream, axis=0)[:, 1:-1].ravel()]
    g = -K @ x - A.T @ rng.standard_normal(A.shape[0])
    radius = np.linalg.norm(x) * (1 if multiplier else 3)
    p = oracle.Problem(sp.csr_array(K - multiplier * sp.eye_array(len(x))), g, radius, A=A)
    return p, oracle.Optimum(x, p.objective(x), multiplier)


@pytest.mark.parametrize(("stiffness", "is_reordered"), [(1, False), (1e30, True)])
def test_an_eager_order_is_given_up_if_it_meets_a_small_pivot(stiffness, is_reordered):
    rng = np.random.default_rng(0)
    K, A = cavity(30)
    n = K.shape[0]
    K = K + sp.diags_array(np.where(rng.random(n) < 0.05, stiffness, 0.1))
    H, g = sp.csr_array(K - 0.5 * sp.eye_array(n)), rng.standard_normal(n)
    pipeline = Pipeline()
    operand = _arguments.symmetric(H, "H", n, _arguments.WHOLE, "g")
    pipeline.load(operand, None, _arguments.constraints(A, n, "g"), False)
    eager_time = pipeline.quadratic.analysis()[0]
    answer = pipeline.solve(g, 10)
    assert (pipeline.quadratic.analysis()[0] > 1.2 * eager_time) == is_reordered

    shifted = H + answer.multiplier * sp.eye_array(n)
    kkt = sp.block_array([[shifted, A.T], [A, None]], format="csc")
    x = sp.linalg.spsolve(kkt, np.r_[-g, np.zeros(A.shape[0])])[:n]
    assert answer.certified
    np.testing.assert_allclose(answer.x, x, atol=1e-9)
    assert np.linalg.norm(x) == pytest.approx(10)


@pytest.mark.parametrize("multiplier", [0, 0.3])
@pytest.mark.parametrize("decades", [0, 4, 10])
def test_a_planted_flow(decades, multiplier):
    rng = np.random.default_rng(decades)
    K, A = cavity(40)
    K = K + sp.diags_array(10 ** rng.uniform(-2, decades, K.shape[0]))
    p, best = planted_flow(K, A, rng, multiplier)
    assert oracle.fault(p, solve(**vars(p)).x, best) is None


@pytest.mark.parametrize("has_redundant_row", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 5, 14])
def test_newtons_step_with_curvatures_that_are_far_apart(seed, has_redundant_row):
    """Making Ax smaller moves x along long chains of rows, which must not cost the proof."""
    rng = np.random.default_rng(seed)
    K, A = cavity(70)
    if has_redundant_row:
        A = sp.csr_array(sp.vstack([-A.sum(axis=0)[None], A]))
    H = K + sp.diags_array(2 + 10 ** rng.uniform(-2, 12, K.shape[0]))
    g = rng.standard_normal(K.shape[0])
    result = solve(H, g, 1e4, A=A)
    assert result.certified
    assert not result.on_boundary
    assert result.factorizations == 1
    terms = abs(H) @ abs(result.x) + abs(g) + abs(A.T) @ abs(result.y)
    assert abs(H @ result.x + g + A.T @ result.y).max() < 1e-8 * terms.max()
    assert abs(A @ result.x).max() < 1e-9 * abs(result.x).max()
