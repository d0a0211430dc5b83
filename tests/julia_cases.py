"""Problems as GALAHAD's C interface takes them, to give both to GALAHAD.jl and to our entries."""

import itertools
import tempfile
from pathlib import Path

import families
import numpy as np
import oracle
from through_capi import configure, stored

from galahad_trs import capi, solve, trs

Case = dict
FIXTURE = Path(__file__).parent / "capi/julia_answers.jsonl"
FULL = ["coordinate", "sparse_by_rows", "dense"]
SPECIAL = {"diagonal": None, "scaled_identity": 1.5, "identity": 1, "zero": 0, "none": 0}
OF_A = ["coordinate", "sparse_by_rows", "sparse_by_columns", "dense", "dense_by_columns"]
CONTROLS = [
    {"definite_linear_solver": "potr", "symmetric_linear_solver": "sytr"},
    {"definite_linear_solver": "pbtr"},
    {"dense_factorization": 1},
    {"use_initial_multiplier": True, "initial_multiplier": 2.5},
    {"taylor_max_degree": 1, "inverse_itmax": 4},
    {"stop_normal": 1e-13, "stop_hard": 1e-13, "space_critical": True},
    {"f_indexing": False},
    {"sls_control": {"node_amalgamation": 1}, "ir_control": {"itref_max": 0}},
]
SPEC = """BEGIN TRS SPECIFICATION
  definite-linear-equation-solver   potr
  symmetric-linear-equation-solver  sytr
  use-initial-multiplier            yes
  initial-multiplier                1.5D+0
  max-degree-taylor-approximant     2
END TRS SPECIFICATION
"""


def case(name, p, schemes=("coordinate",) * 3, control=None, **more):
    control = {"f_indexing": True, "equality_problem": p.equality} | (control or {})
    found = {"name": name, "radius": p.radius, "f": 0.5, "g": p.g.tolist(), "control": control}
    for key, S, scheme in zip("HMA", (p.H, p.M, p.A), schemes, strict=True):
        if S is not None:
            pattern, values = stored(S, scheme, base=control["f_indexing"], symmetric=key != "A")
            found[key] = {"type": scheme, "m": len(S), "val": values.tolist()}
            parts = zip(("row", "col", "ptr"), pattern, strict=True)
            found[key] |= {part: each.tolist() for part, each in parts if each is not None}
    return found | more


def _posed(model, n, seed, with_M, with_A, equality=False):
    p = families.pose(model, "A" if with_A else "ball", n, seed)
    n, p.equality = len(p.g), equality
    if with_M:  # diagonally dominant, as GALAHAD wants it
        p.M = np.diag(np.linspace(1, 3, n)) + 0.5 / n
    return p


def _special(S, scheme):
    if scheme not in SPECIAL:
        return S
    return np.diag(S.diagonal()) if scheme == "diagonal" else SPECIAL[scheme] * np.eye(len(S))


def cases(few=False):
    """A few are every scheme and control once; the rest are more models, sizes and mixtures."""
    found, both = [], [False, True]
    of_H, of_M = [*FULL, *SPECIAL], [None, *FULL, *list(SPECIAL)[:3]]
    mixtures = list(itertools.product(of_H, of_M, [None, *OF_A]))
    alone = [each for each in mixtures if each[0] == "dense" and None in each[1:]]
    alone += [(each, None, None) for each in of_H if each != "dense"]
    for k, schemes in enumerate(alone if few else alone + mixtures[::11]):
        p = _posed(families.indefinite, 3, k, schemes[1], schemes[2])
        p.H, p.M = _special(p.H, schemes[0]), _special(p.M, schemes[1])
        found.append(case("/".join(map(str, schemes)), p, schemes))
    for k, control in enumerate([*CONTROLS, None]):
        for with_M, with_A in [(k % 2, k % 3 == 0)] if few else itertools.product(both, both):
            p = _posed(families.indefinite, 4, k, with_M, with_A)
            more = {} if control else {"spec": SPEC}
            found.append(case(f"{control or 'spec'}/{with_M}/{with_A}", p, control=control, **more))
    models = [families.convex, families.hard, families.nearly_hard, families.saddle]
    sizes = [(3, False, False)] if few else itertools.product([3, 12, 40], both, both)
    for (n, with_M, with_A), model, equality in itertools.product(sizes, models, both):
        name = f"{model.__name__}/{n}/{with_M}/{with_A}/{equality}"
        found.append(case(name, _posed(model, n, 0, with_M, with_A, equality)))
    return found


def _whole(matrix, n, base, symmetric):
    """Read back without `capi`, whose reading is among what is checked."""
    scheme, m, values = matrix["type"], matrix["m"], np.array(matrix["val"])
    if scheme in SPECIAL:
        return np.diag(np.broadcast_to(values if values.size else float(SPECIAL[scheme]), n))
    if scheme.startswith("dense") and not symmetric:
        return values.reshape((m, n), order="C" if scheme == "dense" else "F")
    counts = np.diff(matrix.get("ptr", [0]))
    lines = np.repeat(np.arange(len(counts)), counts) + base
    at = tuple(np.array(matrix.get(key, lines), int) - base for key in ("row", "col"))
    S = np.zeros((m, n))
    S[np.tril_indices(n) if scheme == "dense" else at] = values
    return S + np.tril(S, -1).T if symmetric else S


def problem(case):
    n, control = len(case["g"]), case["control"]
    H, M, A = (
        _whole(case[key], n, control["f_indexing"], key != "A") if key in case else None
        for key in "HMA"
    )
    return oracle.Problem(H, np.array(case["g"]), case["radius"], M, A, control["equality_problem"])


def _as_dictionary(struct):
    values = {name: getattr(struct, name) for name in struct._fields}
    return {k: _as_dictionary(v) if hasattr(v, "_fields") else v for k, v in values.items()}


def _control(case):
    control = capi.Control()
    if "spec" in case:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "case.spc").write_text(case["spec"], encoding="utf-8")
            capi.trs_read_specfile(control, Path(folder, "case.spc"))
    configure(control, case["control"])
    return control


def _indices(matrix, base=0):
    return [np.array(matrix[k]) - base if k in matrix else None for k in ("row", "col", "ptr")]


def _by_capi(case):
    data, n = capi.trs_initialize()[0], len(case["g"])
    capi.trs_import(_control(case), data, n, case["H"]["type"], *_indices(case["H"]))
    if "M" in case:
        capi.trs_import_m(data, case["M"]["type"], *_indices(case["M"]))
    if "A" in case:
        capi.trs_import_a(data, case["A"]["m"], case["A"]["type"], *_indices(case["A"]))
    H, M, A = (np.array(case[key]["val"], float) if key in case else None for key in "HMA")
    g, x, y = np.array(case["g"]), np.empty(n), np.empty(case["A"]["m"] if "A" in case else 0)
    status = capi.trs_solve_problem(data, case["radius"], case["f"], g, H, x, M, A, y)
    inform = _as_dictionary(capi.trs_information(data))
    return {"status": status, "x": x, "y": y, "inform": inform}


def _by_trs(case):
    options, n, base = trs.initialize(), len(case["g"]), case["control"]["f_indexing"]
    usual = _as_dictionary(capi.Control())
    for name, value in _as_dictionary(_control(case)).items():
        if value != usual[name] and name != "f_indexing":
            options[name.replace("_control", "_options")] = case["control"].get(name, value)
    values = {}
    for key, load in zip("HMA", (trs.load, trs.load_m, trs.load_a), strict=True):
        if matrix := case.get(key):
            entries = len(matrix["val"])
            load(matrix["m"], matrix["type"], entries, *_indices(matrix, base), options)
            values |= {f"{key}_ne": entries, f"{key}_val": np.array(matrix["val"])}
    m = case["A"]["m"] if "A" in case else 0
    answer = trs.solve_problem(n, case["radius"], case["f"], np.array(case["g"]), m=m, **values)
    (x, y), inform = answer if m else (answer, []), trs.information()
    return {"status": inform["status"], "x": x, "y": y, "inform": inform}


def _by_solve(case):
    result = solve(**vars(problem(case)), f=case["f"])
    inform = vars(result) | {"obj": result.fun}
    return {"status": 0, "x": result.x, "y": [] if result.y is None else result.y, "inform": inform}


def our_answers(case):
    return {"capi": _by_capi(case), "trs": _by_trs(case), "solve": _by_solve(case)}
