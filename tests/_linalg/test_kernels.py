"""The dense kernels, at each width of vector that this processor can run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs._linalg.in_cache import run_fold, run_kernels


@pytest.mark.parametrize("width", [2, 4, 8])
def test_each_width_agrees_with_numpy(width):
    if run_kernels(width, np.eye(1), np.ones(1)) is None:
        pytest.skip("this processor has no such vectors")
    for n in [*range(1, 43), 47, 48, 49, 56, 67, 130, 203]:
        rng = np.random.default_rng(n)
        B, x = rng.standard_normal((n, n + 3)), rng.standard_normal(n)
        H = B @ B.T
        unread = np.where(np.tri(n, k=-1, dtype=bool), np.nan, 0)
        solution, product, bands = run_kernels(width, H + unread, x)
        assert_allclose(H @ solution, x, atol=1e-11)
        assert_allclose(product, H @ x, atol=1e-11)
        values = np.linalg.eigvalsh(H)
        if n <= 40:
            T = np.diag(bands[0]) + np.diag(bands[1, :-1], -1)
            assert_allclose(np.linalg.eigvalsh(T), values, atol=1e-11)
        assert run_kernels(width, H - 1.001 * values[0] * np.eye(n), x)[0] is None


@pytest.mark.parametrize("width", [2, 4, 8])
@pytest.mark.parametrize(("rows", "n"), [(1, 1), (5, 2), (97, 7), (200, 33), (150, 66), (9001, 4)])
@pytest.mark.parametrize("spread", [0, 200])
def test_each_width_folds_rows_into_the_triangle_of_qr(width, rows, n, spread):
    """With the spread, the squares of some columns underflow and those of others overflow."""
    A, units = np.random.default_rng(n).standard_normal((rows, n)), np.logspace(-spread, spread, n)
    if (R := run_fold(width, np.ascontiguousarray((A * units).T))) is None:
        pytest.skip("this processor has no such vectors")
    assert_allclose(abs(R / units), abs(np.linalg.qr(A, "r")), atol=1e-12)
