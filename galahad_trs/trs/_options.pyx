"""The option and inform dictionaries of GALAHAD's own binding, to and from our structs.

They have hundreds of entries, and a loop over those in Python takes as long as a small solve.
"""

import functools

from galahad_trs._errors import BadType, BadValue
from galahad_trs.capi import _instance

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
_SILS_ZEROS = {
    key: dict.fromkeys(integers.split(), 0) | dict.fromkeys(reals.split(), 0.0)
    for key, (integers, reals) in _SILS.items()
}
# Solvers that GALAHAD knows of, and silently replaces when they are not built.
_ABSENT_SOLVERS = (
    "sils", "ma27", "ma57", "ma77", "ma86", "ma87", "ma97", "ssids", "mumps", "pardiso",
    "mkl_pardiso", "pastix", "wsmp",
)


@functools.cache
def _keys(kind):
    return {
        name if name == "pivot_control" else name.replace("_control", "_options"): getattr(
            kind, name
        )
        for name in kind._fields
        if name not in _LEFT_OUT
    }


def to_dictionary(struct):
    result = {}
    for key, field in _keys(type(struct)).items():
        result[key] = value = getattr(struct, field.name)
        if type(value) is str:
            result[key] = value.ljust(field.size - 1)
        elif type(field.kind) is not str:
            result[key] = to_dictionary(value)
    if "sls_inform" in result:
        result["sls_inform"] |= {key: zeros.copy() for key, zeros in _SILS_ZEROS.items()}
    return result


def copied(dict options):
    cdef dict result = options.copy()
    for key, value in options.items():
        if type(value) is dict:
            result[key] = copied(value)
    return result


def apply(struct, dict present, options, str name):
    """Set the options in a struct that has the `present` ones, and return what it then has. Most
    callers hand back the very objects that we gave them, and those need no second look."""
    if options is None:
        return present
    if not isinstance(options, dict):
        raise BadType(name, f"must be a dictionary, not a {type(options).__name__}")
    fields, changes = _keys(type(struct)), {}
    for key, value in options.items():
        if value is present.get(key, ...):
            continue
        if key not in fields:
            raise BadValue("unrecognised option", f"{name}[{key!r}]")
        if type(present[key]) is dict:
            value = apply(
                getattr(struct, fields[key].name), present[key], value, f"{name}[{key!r}]"
            )
        elif key.endswith("linear_solver") and str(value).strip().lower() in _ABSENT_SOLVERS:
            setattr(struct, key, _instance.LINEAR_SOLVERS[0])
        else:
            setattr(struct, key, value)
        if value is not present[key]:
            changes[key] = value
    return present | changes if changes else present
