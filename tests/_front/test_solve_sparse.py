"""`solve` on sparse problems."""

import re
import sys

import numpy as np
import oracle
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from galahad_trs import FactorizationLimitError, solve

sp = pytest.importorskip("scipy.sparse")
planted = pytest.importorskip("planted")


def check(p, best=None):
    result = solve(**vars(p))
    assert oracle.fault(p, result.x, best) is None
    assert oracle.misreport(p, result) is None
    return result


def tridiagonal(n):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))


def test_the_fortran_examples():
    assert round(solve(tridiagonal(10_000), np.ones(10_000), 10, f=1, M=2).fun, 2) == -706.11
    assert round(solve(tridiagonal(10), np.ones(10), 10, f=1, A=np.arange(1, 11)).fun, 2) == -195.7


@pytest.mark.parametrize("variant", planted.VARIANTS)
@pytest.mark.parametrize("kind", planted.KINDS)
@settings(max_examples=6)
@given(shape=st.sampled_from(planted.SHAPES), n=st.integers(50, 400), seed=st.integers(0, 2**32))
def test_planted_solutions(kind, variant, shape, n, seed):
    check(*planted.plant(kind, shape, variant, n, seed))


@pytest.mark.parametrize("kind", planted.KINDS)
def test_a_planted_solution_is_the_optimum(kind):
    p, best = planted.plant(kind, "scrambled_band", "M_A_sphere", 60, 0)
    assert oracle.fault(p, best.x) is None


@pytest.mark.parametrize("kind", planted.KINDS)
@pytest.mark.parametrize(
    ("shape", "variant", "n"),
    [
        ("band", "ball", 100_000),
        ("scrambled_band", "M_A_sphere", 10_000),
        ("grid", "M", 10_000),
        ("arrow", "A_long", 10_000),
    ],
)
def test_large_planted_solutions(kind, shape, variant, n):
    assert "dense" not in check(*planted.plant(kind, shape, variant, n, 0)).method


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32), n=st.integers(41, 120), equality=st.booleans())
@example(seed=3139, n=72, equality=True)  # whose minimum is exactly 0
def test_random_patterns(seed, n, equality):
    rng = np.random.default_rng(seed)

    def random(rows):
        return rng.integers(-2, 3, (rows, n)) * (rng.random((rows, n)) < rng.uniform(0.2, 2) / n)

    S, B = random(n), random(n)
    H = [S + S.T, S @ S.T, -S @ S.T][rng.integers(3)]
    g = [rng.standard_normal(n), np.zeros(n), H @ rng.standard_normal(n)][rng.integers(3)]
    M = B @ B.T + 0.01 * np.eye(n) if rng.random() < 0.4 else None
    A = random(rng.integers(1, n - 1)) if rng.random() < 0.5 else None
    check(oracle.Problem(H, g, 10 ** rng.uniform(-2, 2), M, A, equality).converted(sp.csr_array))


@pytest.mark.parametrize("shape", planted.SHAPES)
@pytest.mark.parametrize("variant", planted.VARIANTS)
def test_the_hard_case_is_reported(shape, variant):
    for kind in ("hard", "repeated", "saddle", "boundary", "interior"):
        result = solve(**vars(planted.plant(kind, shape, variant, 300, 0)[0]))
        assert result.hard_case == (kind not in ("boundary", "interior"))


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("M", [None, 3.0])
@pytest.mark.parametrize("H", [0.0, 1.0, -1.0])
@pytest.mark.parametrize("rows", [1, 50])
def test_a_gradient_that_the_constraints_remove(rows, H, M, equality):
    A = sp.kron(sp.eye_array(rows), np.ones((1, 5000 // rows)))
    result = solve(H, np.ones(5000), 1, M=M, A=A, equality=equality)
    expected = H / 2 / (M or 1) if equality or H < 0 else 0
    assert result.fun == pytest.approx(expected, abs=1e-12)


def test_a_finite_element_mass_matrix():
    side = 15
    mass = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(side, side)) / 6
    M, H = sp.kron(mass, mass), sp.kronsum(tridiagonal(side), -tridiagonal(side))
    check(oracle.Problem(H, np.cos(np.arange(side**2)), 2.0, M).converted(sp.csr_array))


def test_a_graph_with_no_small_separators():
    rng, n = np.random.default_rng(0), 1500
    S = sp.coo_array((rng.standard_normal(3 * n), rng.integers(0, n, (2, 3 * n))), shape=(n, n))
    result = check(oracle.Problem(sp.csr_array(S + S.T), rng.standard_normal(n), 100.0))
    assert "sparse" in result.method


def test_many_small_blocks_with_one_dense_constraint():
    rng, n = np.random.default_rng(0), 100_000
    d, x = rng.uniform(0.1, 1, n), rng.standard_normal(n)
    x -= x.mean()
    result = solve(d - 2, 1 - d * x, np.linalg.norm(x), A=np.ones(n))
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert (result.multiplier, *result.y) == pytest.approx((2, -1))


@pytest.mark.parametrize("shape", ["band", "scrambled_band"])
def test_a_band_is_found_in_any_order(shape):
    assert "banded" in check(*planted.plant("boundary", shape, "ball", 5000, 0)).method


def test_the_limit_on_factorizations_is_kept():
    p, _ = planted.plant("hard", "grid", "M", 2000, 0)
    for limit in range(solve(**vars(p)).factorizations):
        with pytest.raises(FactorizationLimitError) as caught:
            solve(**vars(p), max_factorizations=limit)
        assert p.norm(caught.value.x) <= p.radius * (1 + 1e-9)
        assert p.objective(caught.value.x) < 0


def random_graph(n):
    rng = np.random.default_rng(0)
    W = sp.csr_array((rng.random(5 * n), rng.integers(0, n, (2, 5 * n))), shape=(n, n))
    return sp.csr_array(W + W.T), rng.standard_normal(n)


def test_diagonal_dominance_is_proof_without_a_factor():
    H, g = random_graph(20_000)
    result = solve(H, g, 1.0)
    assert (result.certified, result.factorizations) == (True, 0)
    assert result.multiplier >= abs(H).sum(axis=1).max()
    assert np.abs(H @ result.x + result.multiplier * result.x + g).max() < 1e-9


@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on the address space")
@pytest.mark.unsanitized
def test_a_factor_that_cannot_fit_is_refused_with_its_size(python):
    message = python(
        """
        import resource, numpy as np, scipy.sparse as sp, galahad_trs
        rng, n = np.random.default_rng(0), 60_000
        W = sp.csr_array((rng.random(5 * n), rng.integers(0, n, (2, 5 * n))), shape=(n, n))
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        try:
            galahad_trs.solve(W + W.T, np.ones(n), 1e4)
        except MemoryError as error:
            print(error)
    """,
        OPENBLAS_NUM_THREADS="1",
    )
    assert re.search(r"\d GB.*rtol", message)
