"""Each unknown has its own unit. Every entry and route must be right all the same."""

import dataclasses

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from galahad_trs import Solver, solve, solve_batch

graded = pytest.importorskip("graded")
SPANS, SEEDS = st.sampled_from([3, 6, 12, 18]), st.integers(0, 2**32)
KINDS, VARIANTS = st.sampled_from(graded.KINDS), st.sampled_from(graded.VARIANTS)


def check(p, result, best=None):
    assert oracle.fault(p, result.x, best) is None
    assert oracle.misreport(p, result) is None
    assert result.certified


def three_units():
    d = np.array([1, 1e5, 1e10])
    return oracle.Problem((1 + np.eye(3)) * np.outer(d, d), d * [1, -1, 0.5], 10)


def test_three_units():
    assert solve(**vars(three_units())).fun == pytest.approx(-1.09375, rel=1e-12)


def test_the_oracle_sees_errors_in_the_small_units():
    p = three_units()
    best = oracle.optimum(p)
    assert best.value == pytest.approx(-1.09375, rel=1e-12)
    assert "not optimal" in oracle.fault(p, best.x * [1.001, 1, 1])


@pytest.mark.parametrize("variant", graded.VARIANTS)
@pytest.mark.parametrize("kind", graded.KINDS)
@settings(max_examples=8)
@given(n=st.sampled_from([3, 8, 45, 200]), span=SPANS, seed=SEEDS)
def test_planted_solutions(kind, variant, n, span, seed):
    p, best = graded.plant(kind, variant, n, span, seed)
    check(p, solve(**vars(p)), best)
    check(p, solve(**vars(p.dense())), best)


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "in_M", "A", "A_short"])
@pytest.mark.parametrize("kind", ["interior", "boundary", "hard"])
def test_too_large_to_be_dense(kind, variant):
    p, best = graded.plant(kind, variant, 10_000, 12, 0)
    check(p, solve(**vars(p)), best)


@given(kind=KINDS, variant=VARIANTS, n=st.sampled_from([6, 60]), span=SPANS, seed=SEEDS)
def test_a_solver_after_other_values_and_radii(kind, variant, n, span, seed):
    other, _ = graded.plant("boundary", variant, n, 6, seed)
    p, best = graded.plant(kind, variant, n, span, seed)
    solver = Solver(other.H, M=other.M, A=other.A, equality=p.equality)
    solver.solve(other.g, other.radius)
    solver.update(p.H, M=p.M, A=p.A)
    for factor in (30, 0.01):
        solver.solve(p.g, factor * p.radius)
        check(p, solver.solve(p.g, p.radius), best)


@pytest.mark.parametrize("n", [5, 50])
@pytest.mark.parametrize("variant", ["ball", "M"])
def test_a_batch(variant, n):
    planted = [graded.plant(kind, variant, n, 12, 0) for kind in graded.KINDS]
    problems = [vars(p.dense()) for p, _ in planted]
    H, g, radius, M = (np.array([p[k] for p in problems]) for k in ("H", "g", "radius", "M"))
    batch = solve_batch(H, g, radius, M=M if variant == "M" else None)
    for (p, best), x in zip(planted, batch.x, strict=True):
        assert oracle.fault(p, x, best) is None


@given(variant=VARIANTS, n=st.sampled_from([6, 60]), seed=SEEDS)
def test_rescaling_the_unknowns_only_rescales_the_answer(variant, n, seed):
    p = graded.plant("boundary", variant, n, 3, seed)[0].dense()
    d = 10 ** np.random.default_rng(seed).uniform(-30, 30, n)
    M = (np.eye(n) if p.M is None else p.M) * np.outer(d, d)
    A = None if p.A is None else p.A * d
    rescaled = dataclasses.replace(p, H=p.H * np.outer(d, d), g=p.g * d, M=M, A=A)
    before, after = solve(**vars(p)), solve(**vars(rescaled))
    assert after.fun == pytest.approx(before.fun, rel=1e-9)
    assert_allclose(after.x * d, before.x, atol=1e-7 * abs(before.x).max())


@pytest.mark.parametrize("padding", [0, 100])
def test_a_constraint_counts_however_small_its_own_column_is(padding, sp):
    ones, zeros = np.ones(padding), np.zeros(padding)
    A = sp.csr_array([[1, 1e-15, 0, *zeros], [1, 0, 0, *zeros]])
    assert solve([1, 1, 1, *ones], [0, 1, 1, *zeros], 10, A=A).fun == pytest.approx(-0.5)
    A = sp.csr_array([[1, 1, 0, *zeros], [1, 0, 0, *zeros]])
    assert solve([1, 1e30, 1, *ones], [0, 1e15, 1, *zeros], 10, A=A).fun == pytest.approx(-0.5)


def test_a_tiny_gradient_along_an_unknown_with_no_curvature():
    result = solve([1, 0], [1e-300, 1e-300], 1)
    assert_allclose([*result.x, result.fun, result.multiplier], [-1e-300, -1, -1e-300, 1e-300])


def test_one_triangle_is_refused_beside_a_large_entry(sp):
    H = np.array([[2, 0, 0], [1, 2, 0], [0, 0, 1e6]])
    for S in (H, H.T.copy(), sp.csr_array(H)):
        with pytest.raises(ValueError, match="triangle="):
            solve(S, [3, 3, 0], 10)
    assert solve(H, [3, 3, 0], 10, triangle="lower").fun == pytest.approx(-3)
    assert solve(
        H * [[1], [0], [1]] + [[0, 0, 0], [1e-7, 2, 0], [0, 0, 0]], [2, 2, 0], 10
    ).certified
    assert solve(H + 0.9 * H.T * (1 - np.eye(3)), [3, 3, 0], 10).certified
