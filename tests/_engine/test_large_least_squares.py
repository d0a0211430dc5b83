"""The routes for a sparse J that is not made dense at once."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import solve_least_squares

sp = pytest.importorskip("scipy.sparse")
BY_PRODUCTS, BY_FACTOR = "Golub-Kahan", "sparse Cholesky, refined"


def random_sparse(rng, rows, n):
    """Of small condition."""
    extra = sp.random(rows - n, n, 3 / n, random_state=rng, data_rvs=rng.standard_normal)
    return sp.vstack([sp.identity(n), extra], "csr")


def bending(n):
    """Of a condition that grows as n squared, so that products are slow."""
    return sp.diags([1.0, -2, 1], [0, -1, -2], (n + 2, n), "csr")


def dense_answer(J, *arguments, **keywords):
    result = solve_least_squares(J.toarray(), *arguments, **keywords)
    assert result.method == "QR"
    return result


@pytest.mark.parametrize("variant", ["ball", "M", "A", "M_A", "sphere", "M_A_sphere"])
@pytest.mark.parametrize("route", [BY_PRODUCTS, BY_FACTOR])
def test_each_route_agrees_with_qr(route, variant):
    rng, n = np.random.default_rng(0), 600
    J = random_sparse(rng, 2 * n, n) if route == BY_PRODUCTS else bending(n)
    b, region = rng.standard_normal(J.shape[0]), {"equality": "sphere" in variant}
    if "M" in variant:
        region["M"] = sp.diags([-0.3, 1, -0.3], [-1, 0, 1], (n, n))
    if "A" in variant:
        region["A"] = sp.random(5, n, 0.02, random_state=rng)
    radius = 0.5 * dense_answer(J, b, np.inf, **region | {"equality": False}).x_norm
    result, exact = (
        solve_least_squares(J, b, radius, **region),
        dense_answer(J, b, radius, **region),
    )
    assert (result.method, result.certified) == (route, True)
    assert (result.fun, result.x_norm) == pytest.approx((exact.fun, radius), rel=1e-9)
    assert_allclose(result.x, exact.x, atol=1e-6 * radius)


def test_a_sphere_beyond_the_minimizer_takes_the_factor():
    rng = np.random.default_rng(0)
    J, b = random_sparse(rng, 1200, 600), rng.standard_normal(1200)
    result = solve_least_squares(J, b, 100, equality=True)
    assert (result.method, result.certified, result.multiplier < 0) == (BY_FACTOR, True, True)
    assert result.fun == pytest.approx(dense_answer(J, b, 100, equality=True).fun, rel=1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_a_duplicated_column_in_mixed_units(seed):
    rng, n = np.random.default_rng(seed), 2100
    J, b = random_sparse(rng, 4200, n - 1), rng.standard_normal(4200)
    best = solve_least_squares(J, b, np.inf).fun
    twins = sp.hstack([J, J[:, [rng.integers(n - 1)]]]) @ sp.diags(10 ** rng.uniform(-3, 3, n))
    result = solve_least_squares(twins, b, 1e7)
    assert (result.method, result.certified) == (BY_FACTOR, True)
    assert result.fun == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
@pytest.mark.parametrize("radius", [3.0, np.inf])
@pytest.mark.parametrize("is_needed", [False, True])
def test_a_dense_row_does_not_fill_the_normal_equations(radius, is_needed, bounds):
    """If it is needed, the other rows alone are singular."""
    rng, n = np.random.default_rng(0), 20_000
    rest = sp.diags([1.0, -1], [0, 1], (n - 1, n)) if is_needed else sp.identity(n)
    J = sp.vstack([rest @ sp.diags(10 ** rng.uniform(-2, 2, n)), rng.random((1, n))], "csr")
    z = rng.standard_normal(n)
    b = J @ z
    tracemalloc.start()
    result = solve_least_squares(J, b, radius, bounds=bounds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.certified, peak < 4e8) == (True, True)
    if radius == np.inf:
        assert result.method == (BY_FACTOR if bounds is None else "active set")
        assert_allclose(result.x, z, atol=1e-4)
    else:
        gradient = J.T @ (J @ result.x - b) + result.multiplier * result.x
        assert np.linalg.norm(gradient) <= 1e-9 * np.linalg.norm(J.T @ b)


def test_a_wide_dense_jacobian_leaves_a_sparse_norm_sparse(sp, log):
    n, rng = 40_000, np.random.default_rng(0)
    J, b = rng.standard_normal((5, n)), rng.standard_normal(5)
    M = sp.diags_array([0.2, 1, 0.2], offsets=[-1, 0, 1], shape=(n, n))
    result = solve_least_squares(J, b, 1e-3, M=M)
    assert result.certified
    assert not log.has("Model: QR")
    gradient = J.T @ (J @ result.x - b)
    assert abs(gradient + result.multiplier * (M @ result.x)).max() < 1e-10 * abs(gradient).max()


def test_a_factor_meets_rtol_without_a_proof(sp, log):
    n = 3000
    J = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    result = solve_least_squares(J, J @ np.sin(np.arange(n) / 300), 1e9, rtol=1e-9)
    assert log.has("a factor of J'J")
    assert (result.certified, result.residual <= 1e-9) == (False, True)


def test_slow_products_are_given_up_early():
    rng, n = np.random.default_rng(0), 20_000
    result = solve_least_squares(bending(n), rng.standard_normal(n + 2), 1e4)
    assert (result.method, result.certified) == (BY_FACTOR, True)
    assert result.products < 80


@pytest.mark.parametrize("density", [0.01, 0.1])
def test_a_tall_sparse_jacobian_with_graded_columns(density):
    """With the higher density, J'J is added up in a square array."""
    rng, n = np.random.default_rng(0), 200
    J = sp.random(8000, n, density, random_state=rng) @ sp.diags(np.logspace(-4, 0, n))
    b = rng.standard_normal(8000)
    result, exact = solve_least_squares(J, b, 1e3), dense_answer(J, b, 1e3)
    assert (result.method, result.certified) == (BY_FACTOR, True)
    assert_allclose(result.x, exact.x, atol=1e-8)


def test_vectors_that_were_not_kept_are_made_again():
    """Only 22 vectors of this length are kept."""
    n = 1_500_000
    d, x = np.linspace(1, 3, n), np.sin(np.arange(n))
    J = pytest.importorskip("scipy.sparse.linalg").aslinearoperator(sp.diags(d))
    result = solve_least_squares(J, d * x, np.inf, rtol=1e-9)
    assert result.products > 30
    assert_allclose(result.x, x, atol=1e-7)


def grid_gradient(side):
    """The constants are its null space."""
    D, eye = sp.diags([-1.0, 1], [0, 1], (side - 1, side)), sp.identity(side)
    return sp.vstack([sp.kron(D, eye), sp.kron(eye, D)], "csr")


@pytest.mark.parametrize("fraction", [0.1, 2])
def test_a_small_sparse_matrix_stays_sparse_where_that_is_faster(fraction):
    J, b = grid_gradient(16), np.random.default_rng(0).standard_normal(480)
    radius = fraction * np.linalg.norm(np.linalg.pinv(J.toarray()) @ b)
    result = solve_least_squares(J, b, radius)
    assert (result.method, result.certified) == (BY_PRODUCTS, True)
    assert_allclose(result.x, dense_answer(J, b, radius).x, atol=1e-6 * radius)


@pytest.mark.parametrize("seed", range(6))
def test_a_small_singular_matrix_gives_the_shortest_minimizer(seed, log):
    rng = np.random.default_rng(seed)
    J = sp.csr_array(bending(300).T @ sp.diags(10 ** rng.uniform(-1, 1, 302)))
    b = rng.standard_normal(300)
    shortest = np.linalg.lstsq(J.toarray(), b, rcond=None)[0]
    result = solve_least_squares(J, b, np.inf)
    assert log.has("looking for the shortest minimizer")
    assert result.x_norm == pytest.approx(np.linalg.norm(shortest), rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_null_vector_is_found_on_the_sphere(seed):
    rng = np.random.default_rng(seed)
    J = sp.csr_array(rng.standard_normal((560, 500)) * (rng.random((560, 500)) < 0.008))
    assert (abs(J).sum(axis=0) == 0).any()
    result = solve_least_squares(J, np.zeros(560), 0.3, equality=True)
    assert (result.certified, np.linalg.norm(result.x)) == (True, pytest.approx(0.3))
    assert np.linalg.norm(J @ result.x) <= 1e-14
