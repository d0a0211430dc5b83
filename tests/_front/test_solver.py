"""Reusing a `Solver`."""

import contextlib
import copy
import dataclasses
import pickle

import families
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from galahad_trs import FactorizationLimitError, Solver, solve

ACTIONS = [
    "shrink",
    "grow",
    "g",
    "zero g",
    "values",
    "problem",
    "bad g",
    "bad H",
    "limit",
    "pickle",
]


def replay(pose, actions, seed):
    """Whatever came before, each solve must give a global minimizer of the present problem."""
    rng = np.random.default_rng(seed)
    p = pose(rng)
    solver, equality = Solver(p.H, M=p.M, A=p.A, equality=p.equality), p.equality
    for action in ["shrink", *actions]:
        if action in ("shrink", "grow"):
            p.radius *= 0.25 if action == "shrink" else 8
        elif action in ("g", "zero g"):
            p.g = rng.standard_normal(len(p.g)) * abs(p.g).max() * (action == "g")
        elif action == "values":
            p.H = -0.5 * p.H
            solver.update(H=p.H)
        elif action == "problem":
            p = dataclasses.replace(pose(rng), equality=equality)
            solver.update(H=p.H, M=p.M, A=p.A)
        elif action == "bad g":
            with pytest.raises(ValueError, match="g must be finite"):
                solver.solve(p.g * np.nan, 1)
        elif action == "bad H":
            with pytest.raises(ValueError, match="M must be positive definite"):
                solver.update(H=2 * p.H, M=-1)
        elif action == "limit":
            with contextlib.suppress(FactorizationLimitError):
                solver.solve(p.g, 100 * p.radius, max_factorizations=0)
        else:
            solver = pickle.loads(pickle.dumps(solver))
        result = solver.solve(p.g, p.radius)
        assert oracle.fault(p, result.x) is None
        assert oracle.misreport(p, result) is None


def pick(rng, options):
    return options[rng.integers(len(options))]


@given(actions=st.lists(st.sampled_from(ACTIONS), min_size=6), seed=st.integers(0, 2**32))
def test_any_sequence_of_dense_problems(actions, seed):
    def pose(rng):
        model, variant = pick(rng, families.MODELS), pick(rng, families.VARIANTS)
        return families.pose(model, variant, pick(rng, [3, 60]), seed)

    replay(pose, actions, seed)


@given(actions=st.lists(st.sampled_from(ACTIONS), min_size=6), seed=st.integers(0, 2**32))
def test_any_sequence_of_sparse_problems(actions, seed):
    planted = pytest.importorskip("planted")

    def pose(rng):
        options = planted.KINDS, planted.SHAPES, planted.VARIANTS
        return planted.plant(*(pick(rng, each) for each in options), 120, seed)[0]

    replay(pose, actions, seed)


@pytest.mark.parametrize("n", [10, 300])
def test_a_rejected_dense_step_needs_no_factorization(n):
    p = families.pose(families.indefinite, "ball", n, 0)
    solver = Solver(p.H)
    assert solver.solve(p.g, p.radius).factorizations > 0
    assert solver.solve(p.g, p.radius / 4).factorizations == 0


def test_a_rejected_sparse_step_needs_no_factorization():
    p, _ = pytest.importorskip("planted").plant("boundary", "grid", "ball", 30_000, 0)
    solver = Solver(p.H)
    solver.solve(p.g, p.radius)
    again = solver.solve(p.g, p.radius / 4)
    assert again.factorizations == 0
    assert_allclose(again.x, solve(p.H, p.g, p.radius / 4).x, atol=1e-9)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_callers_arrays_may_be_overwritten(sparse):
    p = families.pose(families.indefinite, "M_A", 5, 0)
    given = p.converted(pytest.importorskip("scipy.sparse").csr_array if sparse else np.copy)
    solver, g = Solver(given.H, M=given.M, A=given.A), p.g.copy()
    first = solver.solve(g, p.radius)
    for S in (given.H, given.M, given.A):
        (S.data if sparse else S)[...] = np.nan
    first.x[:] = np.nan
    g *= -2
    solver.update(M=p.M)
    for each in (solver, copy.deepcopy(solver)):
        assert_allclose(each.solve(g, 1).x, solve(p.H, g, 1, M=p.M, A=p.A).x)


def test_matrices_can_be_removed_and_sizes_must_agree():
    solver = Solver([1, 2], M=[4, 4], A=[1, 1])
    with pytest.raises(ValueError, match="g has 3 entries"):
        solver.solve([1, 1, 1], 1)
    with pytest.raises(ValueError, match="but H has 3 unknowns"):
        solver.update(H=np.eye(3))
    solver.update(H=np.eye(3), M=None, A=None)
    result = solver.solve([3, 0, 0], 1, f=1)
    assert (result.fun, result.y) == (pytest.approx(-1.5), None)


def test_a_scalar_fits_any_size():
    solver = Solver(2.0)
    assert [len(solver.solve(np.ones(n), 1).x) for n in (1, 4, 2)] == [1, 4, 2]


def test_a_closed_solver_refuses():
    with Solver(np.eye(2, dtype=np.float32)) as solver:
        assert solver.solve(np.ones(2, np.float32), 1).x.dtype == np.float32
    with pytest.raises(ValueError, match="closed"):
        solver.solve([1, 1], 1)
    with pytest.raises(ValueError, match="closed"):
        solver.update(H=1)
