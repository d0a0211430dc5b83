"""Calls that would crash C."""

import pickle

import numpy as np
import oracle
import pytest
from through_capi import configure, solve_with_capi

from galahad_trs import capi


@pytest.fixture
def solved():
    return solve_with_capi(oracle.Problem(-np.eye(3), np.ones(3), 1, np.eye(3), np.eye(3)[:2]))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0, "dense"), ValueError, "n must be at least 1"),
        ((2.0, "dense"), TypeError, "n must be an integer"),
        ((2**31, "diagonal"), ValueError, "n is too large"),
        ((70_000, "dense"), ValueError, "H is too large"),
        ((2, "banded"), ValueError, "H_type must be one of"),
        ((2, "dense" * 20), ValueError, "H_type must be one of"),
        ((2, "coordinate", [0]), ValueError, "H_col is needed"),
        ((2, "coordinate", [0, 2], [0, 0]), ValueError, r"H_row\[1\] = 2 is out of range"),
        ((2, "coordinate", [0], [-1]), ValueError, r"H_col\[0\] = -1 is out of range"),
        ((2, "coordinate", [2**32], [0]), ValueError, "out of range"),
        ((2, "coordinate", [0.5], [0]), TypeError, "H_row must hold integers"),
        ((2, "coordinate", [0, 1], [0]), ValueError, "H_row has length 2"),
        ((2, "coordinate", [0, 1, 0], [0, 0, 1]), ValueError, r"one triangle.*\(1, 0\) and"),
        ((2, "sparse_by_rows", None, [0, 1, 0, 1], [0, 2, 4]), ValueError, "one triangle"),
        ((2, "sparse_by_rows", None, [0, 1], [0, 2]), ValueError, "H_ptr must have length 3"),
        ((2, "sparse_by_rows", None, [0, 1], [0, 3, 2]), ValueError, "H_ptr must rise"),
        ((2, "sparse_by_rows", None, [0, 1], [1, 1, 2]), ValueError, "H_ptr must rise"),
        ((2, "sparse_by_rows", None, [0, 1], [0, 1, 9]), ValueError, "H_ptr must rise"),
    ],
)
def test_a_bad_import_loses_nothing(solved, arguments, error, message):
    with pytest.raises(error, match=message):
        capi.trs_import(solved.control, solved.data, *arguments)
    assert capi.trs_solve_problem(solved.data, **solved.arguments) == 0


def test_bad_imports_of_m_and_a(solved):
    with pytest.raises(ValueError, match="M_type must be one of"):
        capi.trs_import_m(solved.data, "zero")
    with pytest.raises(ValueError, match=r"A_row\[0\] = 1 is out of range"):
        capi.trs_import_a(solved.data, 1, "coordinate", [1], [2])
    with pytest.raises(ValueError, match="A_ptr must have length 4"):
        capi.trs_import_a(solved.data, 1, "sparse_by_columns", [0], None, [0, 1])


@pytest.mark.parametrize("name", ["c", "H_val", "x", "M_val", "A_val", "y"])
def test_bad_buffers(solved, name):
    good = solved.arguments[name]
    locked = good.copy()
    locked.flags.writeable = False
    cases = [
        (good.astype(np.float32), TypeError, "dtype float64"),
        (good.tolist(), TypeError, "NumPy array"),
        (good[1:], ValueError, "length"),
        (np.repeat(good, 2)[::2], ValueError, "contiguous"),
        (locked, ValueError, "writable") if name in "xy" else (good + np.inf, ValueError, "finite"),
        (good[None], ValueError, "length") if name in "xy" else (good * np.nan, ValueError, "NaN"),
    ]
    for value, error, cause in cases:
        with pytest.raises(error, match=f"{name} must .*{cause}"):
            capi.trs_solve_problem(solved.data, **solved.arguments | {name: value})


@pytest.mark.parametrize("name", ["radius", "f"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_scalars(solved, name, value):
    with pytest.raises(ValueError, match=f"{name} must be finite"):
        capi.trs_solve_problem(solved.data, **solved.arguments | {name: value})


@pytest.mark.parametrize(
    "options",
    [
        {"definite_linear_solver": "ma57"},
        {"problem": 6},
        {"sls_control": {"ordering": 1}},
        {"sls_control": {"scaling": 1}},
        {"sls_control": {"nodend_control": {"version": "4.0"}}},
    ],
)
def test_options_that_cannot_work(solved, options):
    configure(solved.control, options)
    with pytest.raises(ValueError, match=r"not built|needs HSL|not a unit"):
        capi.trs_reset_control(solved.control, solved.data)


def test_calls_out_of_order():
    data, control = capi.trs_initialize()
    one = np.ones(1)
    calls = [
        lambda: capi.trs_import_m(data, "identity"),
        lambda: capi.trs_import_a(data, 1, "dense"),
        lambda: capi.trs_solve_problem(data, 1, 0, one, one, one.copy()),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="trs_import must succeed first"):
            call()
    capi.trs_import(control, data, 1, "dense")
    with pytest.raises(ValueError, match="trs_import_m was not called"):
        capi.trs_solve_problem(data, 1, 0, one, one, one.copy(), M_val=one)
    capi.trs_terminate(data)
    capi.trs_terminate(data)
    calls += [lambda: capi.trs_information(data), lambda: capi.trs_reset_control(control, data)]
    for call in calls:
        with pytest.raises(ValueError, match="freed by trs_terminate"):
            call()


def test_mismatched_objects(solved):
    with pytest.raises(TypeError, match="control must be a Control for float64"):
        capi.trs_reset_control(capi.Control(np.float32), solved.data)
    with pytest.raises(TypeError, match="data must come from trs_initialize"):
        capi.trs_information(solved.control)
    with pytest.raises(TypeError, match="dtype must be float32 or float64"):
        capi.trs_initialize(int)
    with pytest.raises(TypeError, match="cannot be copied"):
        pickle.dumps(solved.data)


def test_a_whole_matrix_is_refused_but_entries_may_be_in_either_triangle():
    data, control = capi.trs_initialize()
    H, g, x = np.array([[4.0, 1, 2], [1, 5, 0], [2, 0, 6]]), np.ones(3), np.empty(3)
    capi.trs_import(control, data, 3, "dense")
    with pytest.raises(ValueError, match=r"^H_val .*whole matrix.*one triangle"):
        capi.trs_solve_problem(data, 9, 0, g, H.ravel(), x)
    with pytest.raises(ValueError, match=r"^M must be given by one triangle"):
        capi.trs_import_m(data, "coordinate", *np.nonzero(H))
    row, col = [0, 1, 2, 0, 2], [0, 1, 2, 1, 0]
    capi.trs_import(control, data, 3, "coordinate", row, col)
    assert capi.trs_solve_problem(data, 9, 0, g, H[row, col], x) == 0
    assert x == pytest.approx(np.linalg.solve(H, -g))
