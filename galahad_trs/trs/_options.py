"""The option and inform dictionaries of GALAHAD's own binding, to and from our structs."""

from typing import Any

from galahad_trs._galahad.structs import Field, Struct
from galahad_trs.capi._data import LINEAR_SOLVERS

_LEFT_OUT = ("f_indexing", "history", "solver", "slblt_inform", "mpi_ierr")
# It also reports on SILS, which is not built there or here: its integer, then its real fields.
_SILS = {
    "sils_ainfo": (
        "flag more nsteps nrltot nirtot nrlnec nirnec nrladu niradu ncmpa oor dup maxfrt stat "
        "faulty",
        "opsa opse",
    ),
    "sils_finfo": (
        "flag more maxfrt nebdu nrlbdu nirbdu nrltot nirtot nrlnec nirnec ncmpbr ncmpbi ntwo neig "
        "delay signc nstatic modstep rank stat faulty step",
        "opsa opse opsb maxchange smin smax",
    ),
    "sils_sinfo": ("flag stat", "cond cond2 berr berr2 error"),
}
# Solvers that GALAHAD knows of, and silently replaces when they are not built.
_ABSENT_SOLVERS = [
    "sils",
    "ma27",
    "ma57",
    "ma77",
    "ma86",
    "ma87",
    "ma97",
    "ssids",
    "mumps",
    "pardiso",
    "mkl_pardiso",
    "pastix",
    "wsmp",
]


def _keys(struct: Struct) -> dict[str, Field]:
    names = (name for name in struct._fields if name not in _LEFT_OUT)
    return {
        name if name == "pivot_control" else name.replace("_control", "_options"): getattr(
            type(struct), name
        )
        for name in names
    }


def to_dictionary(struct: Struct) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, field in _keys(struct).items():
        value = getattr(struct, field.name)
        if isinstance(value, Struct):
            value = to_dictionary(value)
        result[key] = value.ljust(field.size - 1) if isinstance(value, str) else value
    if "sls_inform" in result:
        for key, (integers, reals) in _SILS.items():
            zeros = dict.fromkeys(integers.split(), 0) | dict.fromkeys(reals.split(), 0.0)
            result["sls_inform"][key] = zeros
    return result


def apply_options(struct: Struct, options: Any, name: str = "options") -> None:
    if options is None:
        return
    if not isinstance(options, dict):
        raise TypeError(f"{name} must be a dictionary, not a {type(options).__name__}")
    fields = _keys(struct)
    for key, value in options.items():
        if key not in fields:
            raise ValueError(f"unrecognised option {name}[{key!r}]")
        if isinstance(inner := getattr(struct, fields[key].name), Struct):
            apply_options(inner, value, f"{name}[{key!r}]")
        elif key.endswith("linear_solver") and str(value).strip().lower() in _ABSENT_SOLVERS:
            setattr(struct, key, LINEAR_SOLVERS[0])
        else:
            setattr(struct, key, value)
