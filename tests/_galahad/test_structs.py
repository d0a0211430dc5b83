"""`Control` and `Inform`."""

import copy
import pickle

import families
import numpy as np
import pytest
from through_capi import solve_with_capi

from galahad_trs import capi


def leaves(struct):
    for name in struct._fields:
        value = getattr(struct, name)
        yield from leaves(value) if hasattr(value, "_fields") else [(struct, name, value)]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_option_has_its_own_bytes(dtype):
    control = capi.Control(dtype)
    written = []
    for k, (struct, name, value) in enumerate(leaves(control)):
        written.append({bool: not value, int: -k, float: k + 0.5, str: f"{k}"}[type(value)])
        setattr(struct, name, written[-1])
    assert [value for _, _, value in leaves(control)] == written


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_copying_comparing_pickling_and_printing(dtype):
    answer = solve_with_capi(families.pose(families.hard, "A", 4, 0), dtype, inverse_itmax=3)
    for struct in (answer.control, answer.inform, answer.control.sls_control, answer.inform.time):
        for twin in (copy.copy(struct), copy.deepcopy(struct), pickle.loads(pickle.dumps(struct))):
            assert twin == struct
            assert twin is not struct
        for inner, name, _ in leaves(struct):
            assert f"{name}=" in repr(struct)
            assert getattr(type(inner), name).__doc__
    assert answer.control != capi.Control(dtype)
    assert answer.inform != capi.Inform(dtype)


def test_a_nested_struct_is_a_view_that_outlives_its_parent():
    control = capi.Control()
    twin, sls = copy.copy(control), control.sls_control
    sls.ordering = 7
    assert (control.sls_control.ordering, twin.sls_control.ordering == 7) == (7, False)
    del control
    twin.sls_control = sls
    assert twin.sls_control.ordering == 7


def test_a_shorter_string_replaces_a_longer_one():
    p = families.pose(families.convex, "ball", 3, 0)
    answer = solve_with_capi(p, definite_linear_solver="potr", dense_factorization=0)
    assert (answer.status, answer.inform.sls_inform.solver) == (0, "potr")


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("print_levl", 1, AttributeError),
        ("print_level", 1.5, TypeError),
        ("print_level", 2**31, ValueError),
        ("out", 20, ValueError),
        ("stop_normal", np.nan, ValueError),
        ("stop_normal", "1", TypeError),
        ("equality_problem", "no", TypeError),
        ("prefix", "x" * 31, ValueError),
        ("prefix", "é" * 16, ValueError),
        ("sls_control", capi.Control(np.float32).sls_control, TypeError),
    ],
)
def test_bad_values(name, value, error):
    control = capi.Control()
    with pytest.raises(error, match=name):
        setattr(control, name, value)
    assert control == capi.Control()


def test_an_inform_is_a_snapshot():
    with pytest.raises(AttributeError, match="read-only"):
        capi.Inform().status = 1


@pytest.mark.parametrize(
    ("kind", "path"),
    [("stub", "galahad_trs/_galahad/structs.pyi"), ("reference", "docs/fields.md")],
)
def test_generated_files_are_current(python, root, kind, path):
    made = python(root / "galahad_trs/_galahad/generate.py", kind)
    assert (root / path).read_text(encoding="utf-8") == made
