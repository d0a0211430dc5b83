"""Interrupts, re-entry, changed options, and errors from the caller's own code."""

import copy
import os
import pickle

import families
import numpy as np
import pytest
from numpy.testing import assert_allclose
from through_capi import configure, solve_with_capi

from galahad_trs import Solver, capi, solve
from galahad_trs._engine.pipeline import Pipeline

CHANGES = [
    {"f_indexing": True},
    {"dense_factorization": 1},
    {"dense_factorization": 2},
    {"space_critical": True},
    {"new_h": 0, "new_m": 0, "new_a": 0},
    {"symmetric_linear_solver": "sytr", "definite_linear_solver": "potr"},
    {"definite_linear_solver": "pbtr"},
    {"taylor_max_degree": 1, "inverse_itmax": 0},
    {"sls_control": {"ordering": 7, "scaling": -1}},
    {"ir_control": {"itref_max": 3}},
]


@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize("dense", [0, 1])
@pytest.mark.parametrize("variant", ["ball", "M", "A"])
def test_an_option_changes_after_the_import(change, dense, variant):
    """The pattern of A goes to TRS only with its values, and again whenever its rank changes."""
    p = families.pose(families.indefinite, variant, 12, 0)
    first = solve_with_capi(p, dense_factorization=dense)
    control, arguments = copy.copy(first.control), first.arguments
    if p.A is not None:
        capi.trs_import_a(first.data, len(p.A), "dense_by_columns")
        arguments["A_val"] = p.A.T.flatten()
    expected = first.x.copy()
    configure(control, change)
    capi.trs_reset_control(control, first.data)
    assert capi.trs_solve_problem(first.data, **arguments) == 0
    assert_allclose(arguments["x"], expected, atol=1e-8 * p.radius)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no interval timers")
def test_trs_refuses_a_call_from_a_signal_handler(python):
    program = """
        import signal, numpy as np
        from galahad_trs import trs
        def handler(*_):
            try:
                trs.load(2, "diagonal", 2, None, None, None)
            except RuntimeError as error:
                print(error)
        class Signalling(list):
            def __array__(self, *_, **__):
                signal.raise_signal(signal.SIGALRM)
                return np.ones(3)
        signal.signal(signal.SIGALRM, handler)
        trs.load(3, "diagonal", 3, None, None, None, trs.initialize())
        print(trs.solve_problem(3, 9.0, 0.0, Signalling(), 3, np.ones(3)))
    """
    lines = python(program).splitlines()
    assert "in the middle of a call" in lines[0]
    assert lines[-1] == "[-1. -1. -1.]"


def test_an_interrupt_just_after_loading_leaves_the_old_matrices(monkeypatch):
    class Interrupted:
        def __init__(self, pipeline):
            self.pipeline = pipeline

        def load(self, *operands):
            self.pipeline.load(*operands)
            raise KeyboardInterrupt

    solver = Solver(np.eye(3))
    pipeline = solver._pipeline
    assert isinstance(pipeline, Pipeline)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "_pipeline", Interrupted(pipeline))
        with pytest.raises(KeyboardInterrupt):
            solver.update(H=2 * np.eye(3))
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert_allclose(each.solve(np.ones(3), 9).x, -1)


def test_a_model_whose_length_changes(sp):
    optimize, lengths = pytest.importorskip("galahad_trs.optimize"), [500_000]
    with pytest.raises(ValueError, match="residuals"):
        optimize.curve_fit(lambda x, a: np.full(lengths.pop() if lengths else 1, a), [0], [2], [1])


def test_the_callers_own_error_about_a_radius_comes_back():
    linalg = pytest.importorskip("scipy.sparse.linalg")
    from galahad_trs import optimize

    J = linalg.LinearOperator((3, 3), lambda v: solve(1.0, v, -1).x, lambda u: u, dtype=float)
    with pytest.raises(ValueError, match="radius must be positive"):
        optimize.least_squares(lambda x: x - 1, np.full(3, 5.0), lambda x: J)


@pytest.mark.parametrize("unit", [1e-3, 1e-8, 1e-30, 1e20])
def test_equations_are_consistent_or_not_in_any_unit(unit):
    scipy = pytest.importorskip("scipy.optimize")
    from galahad_trs import optimize

    def minimize(A, b):
        return optimize.trust_exact(
            lambda x: (x[2] - 1) ** 2,
            np.zeros(3),
            jac=lambda x: np.array([0, 0, 2 * (x[2] - 1)]),
            hess=lambda x: np.diag([0, 0, 2.0]),
            constraints=scipy.LinearConstraint(A, b, b),
        )

    assert_allclose(minimize([[1, 0, 0], [1, unit, 0]], [0, 1]).x, [0, 1 / unit, 1])
    with pytest.raises(ValueError, match="inconsistent"):
        minimize([[1, 0, 0], [1, unit, 0], [2, 2 * unit, 0]], [0, 1, 2.01])
