"""The dense kernels, at each width of vector that this processor can run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs._linalg.in_cache import run_kernels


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
