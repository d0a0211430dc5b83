"""Which matrices are factorized as bands, and that the tiles of a wide one are right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import solve

sp = pytest.importorskip("scipy.sparse")
BANDED = "Lanczos and banded Cholesky"


def band(rng, n, width, density=1.0):
    """Definite, but not diagonally dominant. Its outermost diagonals are full."""
    entries = rng.standard_normal((width, n)) * (rng.random((width, n)) <= density)
    entries[-1] = 1
    L = sp.dia_array((entries, -np.arange(1, width + 1)), shape=(n, n)).tocsr()
    L.eliminate_zeros()
    H = L + L.T
    return sp.csr_array(H - 1.01 * np.linalg.eigvalsh(H.toarray())[0] * sp.eye_array(n))


@pytest.mark.parametrize("width", [7, 8, 9, 16, 17, 24, 25, 33, 50])
@pytest.mark.parametrize("density", [0.5, 1])
@pytest.mark.parametrize("n", [896, 901])
def test_each_width_on_the_boundary_and_inside(width, density, n):
    rng = np.random.default_rng(width)
    H, x = band(rng, n, width, density), rng.standard_normal(n)
    for lowered, radius in ((0, np.inf), (1, np.linalg.norm(x))):
        result = solve(H - lowered * sp.eye_array(n), -H @ x, radius)
        assert (result.method, result.certified) == (BANDED, True)
        assert_allclose(result.x, x, atol=1e-9)


def test_a_wide_band_is_found_in_a_scrambled_order():
    rng, n = np.random.default_rng(0), 1500
    order, x = rng.permutation(n), rng.standard_normal(n)
    H = band(rng, n, 20)[order][:, order]
    result = solve(H, -H @ x, np.inf)
    assert result.method == BANDED
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize(("side", "method"), [(25, BANDED), (120, "Lanczos and sparse Cholesky")])
def test_a_grid_is_ordered_only_if_that_pays(side, method):
    T = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    H, x = sp.kronsum(T, T), np.sin(np.arange(side**2))
    result = solve(H, -H @ x, np.inf)
    assert result.method == method
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("lowered", [0, 1])
@pytest.mark.parametrize("width", [17, 30])
def test_a_wide_band_takes_a_border(width, lowered, log):
    rng, n = np.random.default_rng(width), 700
    H, A = band(rng, n, width), rng.standard_normal((3, n))
    x = rng.standard_normal(n)
    x -= np.linalg.lstsq(A, A @ x, rcond=None)[0]
    g = A.T @ rng.standard_normal(3) - H @ x
    radius = np.linalg.norm(x) if lowered else np.inf
    result = solve(H - lowered * sp.eye_array(n), g, radius, A=A)
    assert log.has("a border of 3 dense rows")
    assert_allclose(result.x, x, atol=1e-9)
