"""Agreement with GALAHAD's Julia interface."""

import json
import re

import julia_cases
import julia_verdicts
import numpy as np
import oracle
import pytest

from galahad_trs import capi

# The problem of GALAHAD.jl's test_trs.jl: each scheme's 1-based pattern, and its values.
H = {
    "coordinate": ([1, 2, 3, 3], [1, 2, 3, 1], None, [1, 2, 3, 4]),
    "sparse_by_rows": (None, [1, 2, 3, 1], [1, 2, 3, 5], [1, 2, 3, 4]),
    "dense": (None, None, None, [1, 0, 2, 4, 0, 3]),
    "diagonal": (None, None, None, [1, 0, 2]),
}
M = {
    "coordinate": ([1, 2, 3], [1, 2, 3], None, [1, 2, 1]),
    "sparse_by_rows": (None, [1, 2, 3], [1, 2, 3, 4], [1, 2, 1]),
    "dense": (None, None, None, [1, 0, 2, 0, 0, 1]),
    "diagonal": (None, None, None, [1, 2, 1]),
}
A = {
    "coordinate": ("coordinate", [1, 1, 1], [1, 2, 3]),
    "sparse_by_rows": ("sparse_by_rows", None, [1, 2, 3], [1, 4]),
    "dense": ("dense",),
    "diagonal": ("dense",),
}
OPTIMA = {  # by whether there is an M and an A: for the full H, then for the diagonal one
    (False, False): (-0.5866240628814963, -1.04),
    (True, False): (-0.42174691440993417, -0.45421356237309496),  # GALAHAD 5.5.3 gives -7140.82
    (False, True): (-0.47861352986060623, -0.4386047577261738),
    (True, True): (-0.3899168037172158, -0.16496109921499857),
}
NOT_BUILT = re.compile(r"(sils|ma\d\d|mc\d\d|(mkl_)?pardiso|wsmp|mumps|pastix)_\w+")


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-4)])
@pytest.mark.parametrize(("with_M", "with_A"), OPTIMA)
@pytest.mark.parametrize("scheme", H)
def test_the_julia_example(scheme, with_M, with_A, dtype, tolerance):
    data, control = capi.trs_initialize(dtype)
    control.f_indexing = True
    control.symmetric_linear_solver, control.definite_linear_solver = "sytr", "potr"
    capi.trs_import(control, data, 3, scheme, *H[scheme][:3])
    if with_M:
        capi.trs_import_m(data, scheme, *M[scheme][:3])
    if with_A:
        capi.trs_import_a(data, 1, *A[scheme])
    c, H_val, x = np.array([0, 2, 0], dtype), np.array(H[scheme][3], dtype), np.zeros(3, dtype)
    M_val = np.array(M[scheme][3], dtype) if with_M else None
    A_val = np.ones(3, dtype) if with_A else None
    assert capi.trs_solve_problem(data, 1, 0.96, c, H_val, x, M_val, A_val) == 0
    inform = capi.trs_information(data)
    capi.trs_terminate(data)

    diagonal = scheme == "diagonal"
    expected = pytest.approx(OPTIMA[with_M, with_A][diagonal], abs=tolerance)
    whole = np.diag([1, 0, 2]) if diagonal else np.array([[1, 0, 4], [0, 2, 0], [4, 0, 3]])
    assert inform.obj == expected
    assert 0.96 + oracle.Problem(whole, c, 1).objective(x) == expected


@pytest.mark.parametrize(
    ("struct", "name"), [(capi.Control(), "trs_control_type"), (capi.Inform(), "trs_inform_type")]
)
def test_fields_are_those_of_the_julia_structs(galahad_source, struct, name):
    wrappers = (galahad_source / "GALAHAD.jl/src/wrappers").glob("*.jl")
    source = "".join(path.read_text(encoding="utf-8") for path in wrappers)
    kinds = {"Bool": bool, "INT": int, "Int64": int, "T": float, "Float32": float}

    def compare(struct, name):
        body = re.search(rf"(?ms)^struct {name}\b.*?^end", source)[0]
        fields = [pair for pair in re.findall(r"(\w+)::(.*)", body) if not NOT_BUILT.match(pair[0])]
        assert struct._fields == tuple(field for field, _ in fields)
        for field, kind in fields:
            value = getattr(struct, field)
            if kind.endswith("Cchar}"):
                assert kind == f"NTuple{{{getattr(type(struct), field).size},Cchar}}"
            elif field == "history":
                assert "trs_history_type" in kind
            elif kind in kinds:
                assert type(value) is kinds[kind]
            else:
                compare(value, kind.partition("{")[0])

    compare(struct, name)


RECORDED = [
    json.loads(line) for line in julia_cases.FIXTURE.read_text(encoding="utf-8").splitlines()[1:]
]


@pytest.mark.parametrize(("case", "theirs"), RECORDED, ids=[case["name"] for case, _ in RECORDED])
def test_against_what_julia_answered(case, theirs):
    """`ci/cross_check.sh --fixture` records those answers."""
    is_right = julia_verdicts.verdict(case, theirs) == "right"
    for ours in julia_cases.our_answers(case).values():
        assert julia_verdicts.verdict(case, ours) == "right"
        for name in ("obj", "multiplier", "x_norm") if is_right else ():
            assert ours["inform"][name] == pytest.approx(theirs["inform"][name], rel=1e-8)
    assert julia_verdicts.UNEXPLAINED not in julia_verdicts.explain(case, theirs).values()


def test_a_difference_with_no_cause_is_noticed():
    right = [pair for pair in RECORDED if julia_verdicts.verdict(*pair) == "right"]
    assert len(right) > len(RECORDED) / 2
    case, theirs = right[0]
    changed = theirs | {"inform": theirs["inform"] | {"sls_inform.rank": -1}}
    assert julia_verdicts.explain(case, changed)["sls_inform.rank"] == julia_verdicts.UNEXPLAINED
    assert julia_verdicts.verdict(case, theirs | {"x": np.negative(theirs["x"])}) == "wrong"
