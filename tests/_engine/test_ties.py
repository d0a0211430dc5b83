"""Unknowns that A fixes or couples. Their entries may be huge, and must excuse no other error."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from galahad_trs import solve


@pytest.fixture(params=[0, 120], ids=["alone", "padded"])
def padded(request):
    """Solves beside that many convex unknowns, which stay at 0, and as sparse input."""
    sp = pytest.importorskip("scipy.sparse") if request.param else None

    def run(H, g, radius, M, A):
        if more := request.param:
            H = sp.block_diag([np.array(H, float), sp.eye_array(more)], "csr")
            g, M = np.r_[g, np.zeros(more)], np.r_[M, np.ones(more)]
            A = sp.csr_array(np.r_[A, np.zeros(more)][None])
        result = solve(H, g, radius, M=M, A=A)
        assert result.certified
        return result

    return run


def test_a_pinned_unknown_does_not_blur_the_step(padded):
    result = padded([[2e4, -3e10], [-3e10, 2e-3]], [1e8, 0], 1e8, [1e7, 1e-10], [0, 1])
    assert_allclose(result.x[:2], [-5000, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("H", "g", "radius", "M", "A", "fun"),
    [
        ([[-2e-6, 2e9], [2e9, 1e8]], [0, -3e7], 10, [1e5, 1e-7], [0, 2], -1e-9),
        ([[3e16, 1e16, 0], [1e16, -1, 0], [0, 0, 3e8]], [0] * 3, 1e11, [1] * 3, [2, 0, 0], -5e21),
        ([[-1e-4, 1000], [1000, 0]], [0, 0], 1e-3, [1, 1], [0, -1], -5e-11),
    ],
)
def test_a_pinned_unknown_hides_no_negative_curvature(padded, H, g, radius, M, A, fun):
    assert padded(H, g, radius, M, A).fun == pytest.approx(fun, rel=1e-9, abs=0)


def test_rows_that_pin_only_together():
    H, A = [[-0.2, 0, -2e4], [0, 0, 0.03], [-2e4, 0.03, 0]], [[2, 0, 1], [-1, 0, 1]]
    assert_allclose(abs(solve(H, [0.02, 0, -3e-4], 1e4, A=A, equality=True).x), [0, 1e4, 0])


@given(seed=st.integers(0, 2**32), n=st.sampled_from([4, 60]), size=st.sampled_from([1, 2**30]))
def test_a_stiff_spring_between_tied_unknowns_changes_nothing(seed, n, size):
    rng, tie = np.random.default_rng(seed), np.eye(n)[0] - np.eye(n)[1]
    B, g = rng.integers(-9, 10, (n, n)), rng.integers(-9, 10, n)
    p = oracle.Problem(1.0 * (B + B.T), 1.0 * g, 2.0, A=tie[None])
    stiff = oracle.Problem(p.H + size * np.outer(tie, tie), g + size * tie, 2.0, A=p.A)
    result = solve(**vars(stiff))
    assert oracle.fault(p, result.x, tolerance=1e-9 if size == 1 else 1e-6) is None
    assert oracle.misreport(stiff, result) is None
