"""The C call sequence."""

import dataclasses
import functools
import gc
import itertools
import threading
import tracemalloc
import weakref

import families
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from through_capi import solve_with_capi

from galahad_trs import capi

PRECISIONS = {np.float64: 1e-9, np.float32: 1e-4}
GENERAL = ["coordinate", "sparse_by_rows", "dense"]
H = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]])
M = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2]])
A = np.array([[1.0, 2, 0], [0, 1, 5]])
G = np.array([5.0, 1, 4])
SPECIAL = {
    "diagonal": np.diag([1.0, 2, 3]),
    "scaled_identity": 3 * np.eye(3),
    "identity": np.eye(3),
}
SPECIAL |= {"zero": 0 * H, "none": 0 * H}


def check(p, dtype=np.float64, **arguments):
    answer = solve_with_capi(p, dtype, **arguments)
    assert answer.status == answer.inform.status == 0
    assert oracle.fault(p, answer.x, tolerance=PRECISIONS[dtype]) is None
    return answer


@pytest.mark.parametrize("one_based", [False, True])
@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("H_type", [*GENERAL, *SPECIAL, "Sparse_By_ROWS"])
def test_every_storage_scheme(H_type, dtype, one_based):
    M_types = [None, *GENERAL, "diagonal", "scaled_identity", "identity"]
    A_types = [None, *GENERAL, "sparse_by_columns", "Dense_by_columns"]
    for M_type, A_type in itertools.product(M_types, A_types):
        p = oracle.Problem(SPECIAL.get(H_type, H), G, 0.7, M_type and SPECIAL.get(M_type, M))
        p.A = A_type and A
        answer = check(p, dtype, schemes=(H_type, M_type, A_type), f=2, f_indexing=one_based)
        assert answer.inform.obj == pytest.approx(2 + p.objective(answer.x), rel=1e-4)
        force = answer.inform.multiplier * (answer.x if p.M is None else p.M @ answer.x)
        normal = 0 if p.A is None else answer.y @ A
        assert_allclose(p.H @ answer.x + force + normal, -G, atol=1e3 * PRECISIONS[dtype])


@pytest.mark.parametrize("model", families.MODELS)
@given(
    variant=st.sampled_from(families.VARIANTS),
    n=st.sampled_from([1, 2, 3, 8, 40]),
    seed=st.integers(0, 2**32),
    dense=st.integers(0, 1),
)
def test_global_minimizer(model, variant, n, seed, dense):
    check(families.pose(model, variant, n, seed), dense_factorization=dense)


@pytest.mark.parametrize(
    "sls", [{"ordering": 7}, {"ordering": -1}, {"ordering": 8}, {"scaling": -1}, {"scaling": -2}]
)
@pytest.mark.parametrize("variant", ["M", "A"])
def test_options_of_sls(sls, variant):
    check(families.pose(families.indefinite, variant, 40, 0), sls_control=sls)


def test_buffers_are_not_copied():
    n = 1_000_000
    data, control = capi.trs_initialize()
    capi.trs_import(control, data, n, "diagonal")
    c, H_val, x = np.ones(n), np.full(n, 2.0), np.zeros(n)
    c.flags.writeable = H_val.flags.writeable = False
    tracemalloc.start()  # NumPy reports its allocations to it
    status = capi.trs_solve_problem(data, 1e6, 0, c, H_val, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, peak < x.nbytes / 20) == (0, True)
    assert_array_equal(x, -0.5)


def test_fortran_writes_into_x_while_the_gil_is_released():
    answer = check(families.pose(families.hard, "ball", 400, 0), dense_factorization=0)
    x, solution, seen = answer.x, answer.x[0], set()
    call = functools.partial(capi.trs_solve_problem, answer.data, **answer.arguments)
    for _ in range(100):  # on a busy machine, this thread may sleep through a whole solve
        (thread := threading.Thread(target=call)).start()
        while thread.is_alive():
            seen.add(float(x[0]))
        if len(seen - {solution}) > 1:
            break
    assert len(seen - {solution}) > 1  # its iterates


def test_many_handles_live_at_once_and_free_themselves():
    problems = [families.pose(families.indefinite, "M_A", n, 0) for n in range(1, 40)]
    answers = [check(p) for p in problems]
    for p, answer in zip(problems, answers, strict=True):
        assert capi.trs_solve_problem(answer.data, **answer.arguments | {"radius": 3.0}) == 0
        assert oracle.fault(dataclasses.replace(p, radius=3.0), answer.x) is None
    handle = weakref.ref(answers[0].data)
    del answers
    gc.collect()
    assert handle() is None


def test_a_handle_can_import_again():
    answer = check(oracle.Problem(H, G, 1, M, A))
    capi.trs_import(answer.control, answer.data, 2, "diagonal")
    x = np.empty(2)
    assert capi.trs_solve_problem(answer.data, 9, 0, np.ones(2), np.array([2.0, 4]), x) == 0
    assert_allclose(x, [-0.5, -0.25])


def test_the_rank_of_a_may_change_between_solves():
    p = oracle.Problem(H, G, 1, None, A)
    answer = check(p, schemes=("dense",) * 3)
    for p.A in (np.outer([1.0, 2], A[0]), 0 * A, A):
        assert capi.trs_solve_problem(answer.data, **answer.arguments | {"A_val": p.A.ravel()}) == 0
        assert oracle.fault(p, answer.x) is None


@pytest.mark.parametrize(
    ("change", "options", "status"),
    [
        ({"radius": -1}, {}, -3),
        ({"radius": 0}, {}, -3),
        ({"M": H}, {}, -15),
        ({"M": H}, {"dense_factorization": 1}, -15),
        ({"M": -np.eye(3)}, {}, -15),
        ({"A": np.eye(3), "equality": True}, {}, -3),
        ({}, {"max_factorizations": 1, "dense_factorization": 0}, -18),
    ],
)
def test_statuses(change, options, status):
    p = dataclasses.replace(oracle.Problem(H, G, 1), **change)
    assert solve_with_capi(p, **options).status == status


def test_history_is_cut_to_its_length():
    inform = check(oracle.Problem(H, G, 1), dense_factorization=0).inform
    assert 0 < len(inform.history) == inform.len_history
    for multiplier, norm in inform.history:
        assert norm == pytest.approx(np.linalg.norm(np.linalg.solve(H + multiplier * np.eye(3), G)))


def test_output_is_in_order_with_pythons_and_only_when_asked(python, tmp_path):
    lines = python("""
        import families
        from through_capi import solve_with_capi
        p = families.pose(families.hard, "M_A", 3, 0)
        print("one")
        solve_with_capi(p)
        print("two")
        solve_with_capi(p, print_level=1, prefix='"trs>"')
        print("three")
    """).splitlines()
    assert lines[:2] + lines[-1:] == ["one", "two", "three"]
    assert any(line.startswith("trs>") and "lambda" in line for line in lines[2:-1])
    assert not list(tmp_path.iterdir())


def test_no_print_level_or_unit_ends_the_process(python, tmp_path):
    output = python("""
        import itertools, families
        from through_capi import solve_with_capi
        for level, out, dense, variant in itertools.product(
            (1, 2, 3, 99), (-1, 0, 6), (0, 1), ("ball", "M", "M_A_sphere")
        ):
            loud = dict(print_level=level, out=out, error=out)
            sls = loud | dict(print_level_solver=level, warning=out, nodend_control=loud)
            for model in (families.hard, families.convex, families.spherical):
                solve_with_capi(
                    families.pose(model, variant, 3, 0), dense_factorization=dense,
                    sls_control=sls, ir_control=loud, **loud,
                )
        print("survived")
    """)
    assert output.endswith("survived\n")
    assert not list(tmp_path.iterdir())


def test_the_problem_can_be_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check(oracle.Problem(H, G, 1), problem=20, problem_file="saved", dense_factorization=0)
    assert (tmp_path / "saved").read_text(encoding="utf-8").split()[0] == "3"
    with pytest.raises(FileNotFoundError):
        solve_with_capi(oracle.Problem(H, G, 1), problem=20, problem_file="no/such")
