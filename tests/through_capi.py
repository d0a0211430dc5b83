"""Poses a dense `oracle.Problem` through `capi`, or through `trs`."""

from types import SimpleNamespace

import numpy as np

from galahad_trs import capi, trs


def stored(S, scheme, dtype=np.float64, base=0, symmetric=True):
    """The row, column and pointer arguments of an import, and the values to go with them."""
    part = np.tril(S) if symmetric else S
    row, col = np.nonzero(part)
    if scheme == "sparse_by_columns":
        col, row = np.nonzero(part.T)
        start = np.searchsorted(col, np.arange(S.shape[1] + 1))
        return (row + base, None, start + base), part[row, col].astype(dtype)
    if scheme == "sparse_by_rows":
        start = np.searchsorted(row, np.arange(len(S) + 1))
        return (None, col + base, start + base), part[row, col].astype(dtype)
    if scheme == "coordinate":
        return (row + base, col + base, None), part[row, col].astype(dtype)
    values = {
        "dense": S[np.tril_indices(len(S))] if symmetric else S.ravel(),
        "dense_by_columns": S.T.ravel(),
        "diagonal": S.diagonal(),
        "scaled_identity": S[0, :1],
    }.get(scheme, np.empty(0))
    return (None, None, None), values.astype(dtype)


def configure(struct, options):
    for name, value in options.items():
        if isinstance(value, dict):
            configure(getattr(struct, name), value)
        else:
            setattr(struct, name, value)


def solve_with_capi(p, dtype=np.float64, schemes=("coordinate",) * 3, f=0.0, **options):
    """Return the answer, with the handle and the arguments to solve again."""
    data, control = capi.trs_initialize(dtype)
    configure(control, {"equality_problem": p.equality} | options)
    n, base = len(p.g), control.f_indexing
    arguments = {"radius": p.radius, "f": f, "c": p.g.astype(dtype), "x": np.empty(n, dtype)}
    pattern, arguments["H_val"] = stored(p.H, schemes[0].lower(), dtype, base)
    capi.trs_import(control, data, n, schemes[0], *pattern)
    if p.M is not None:
        pattern, arguments["M_val"] = stored(p.M, schemes[1].lower(), dtype, base)
        capi.trs_import_m(data, schemes[1], *pattern)
    if p.A is not None:
        pattern, arguments["A_val"] = stored(p.A, schemes[2].lower(), dtype, base, symmetric=False)
        capi.trs_import_a(data, len(p.A), schemes[2], *pattern)
        arguments["y"] = np.empty(len(p.A), dtype)
    return SimpleNamespace(
        status=capi.trs_solve_problem(data, **arguments),
        inform=capi.trs_information(data),
        x=arguments["x"],
        y=arguments.get("y"),
        data=data,
        control=control,
        arguments=arguments,
    )


def solve_with_trs(p, **options):
    """With f = 1."""
    n, lower = len(p.g), np.tril_indices(len(p.g))
    entries = len(lower[0])
    trs.load(n, "dense", entries, None, None, None, trs.initialize() | options)
    more = {}
    if p.M is not None:
        trs.load_m(n, "dense", entries, None, None, None)
        more |= {"M_ne": entries, "M_val": p.M[lower]}
    if p.A is not None:
        trs.load_a(len(p.A), "dense", p.A.size, None, None, None)
        more |= {"m": len(p.A), "A_ne": p.A.size, "A_val": p.A.ravel()}
    return trs.solve_problem(n, p.radius, 1.0, p.g, entries, p.H[lower], **more)
