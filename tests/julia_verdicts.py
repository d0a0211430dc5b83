"""Who is right on a case, how `capi` differs from GALAHAD.jl there, and by which patch."""

import re
from types import SimpleNamespace

import julia_cases
import numpy as np
import oracle

from galahad_trs import capi

VERDICTS = ["right", "wrong", "gives up", "crashes"]
UNEXPLAINED = "nothing known"
SAME = 1e-7  # relatively; two right steps agree to 1e-9 in the objective, and to less in x
NEAR_POLE = 1e-6  # of the multiplier, so that the objective hardly tells x from its mirror image
UNSUITABLE_M = -15
CAUSES = [  # of a difference in the fields that match, between two right answers
    (
        r"factorizations|(len_)?history|pole|ir_inform\..*",
        "relative-stopping: other trial multipliers",
    ),
    (r"sls_inform\.(duplicates|upper|semi_bandwidth|nodend_inform\..*)", "orderings"),
    (
        r".*(two_by_two_pivots|num_two|delayed_pivots|num_delay)",
        "extreme-units: A is scaled, so other pivots",
    ),
]


def comparable(inform, like=None, prefix=""):
    """The fields that we have too, less the times, under dotted names. Other versions of
    GALAHAD.jl lack some: before 0.6.1, `sls_inform` has `ssids_inform` for `slblt_inform`."""
    like, found = like or capi.Inform(), {}
    for name in (name for name in like._fields if name in inform):
        if name == "history":
            pairs = inform[name][: inform["len_history"]]
            found[name] = [float(pair[key]) for pair in pairs for key in ("lambda", "x_norm")]
        elif name != "time" and hasattr(inner := getattr(like, name), "_fields"):
            found |= comparable(inform[name], inner, f"{prefix}{name}.")
        elif name != "time":
            found[prefix + name] = inform[name]
    return found


def verdict(case, answer):
    if answer is None or answer["status"]:
        return "crashes" if answer is None else "gives up"
    p, inform = julia_cases.problem(case), answer["inform"]
    report = SimpleNamespace(
        x=np.array(answer["x"]), y=np.array(answer["y"]), fun=inform["obj"] - case["f"],
        x_norm=inform["x_norm"], multiplier=inform["multiplier"],
    )  # fmt: skip
    return "wrong" if oracle.fault(p, report.x) or oracle.misreport(p, report) else "right"


def _is_same(ours, theirs):
    if np.shape(ours) != np.shape(theirs) or np.asarray(ours).dtype.kind != "f":
        return np.array_equal(ours, theirs)
    return oracle.length(np.ravel(ours) - theirs) <= SAME * oracle.length(np.ravel(ours)) + 1e-13


def differences(case, theirs):
    """The names of all that differs between `capi`'s answer and theirs."""
    if theirs is None:
        return []
    ours = julia_cases.our_answers(case)["capi"]
    ours, theirs = ours | comparable(ours["inform"]), theirs | theirs["inform"]
    return [key for key in theirs if key != "inform" and not _is_same(ours[key], theirs[key])]


def _why_it_failed(case, theirs):
    schemes = [case[key]["type"] for key in "HMA" if key in case]
    if any(each.endswith(("columns", "identity", "zero", "none")) for each in schemes):
        return "a storage scheme that only capi adds"
    if "diagonal" in schemes[:1] or case["control"].get("dense_factorization"):
        return "diagonal-interior, diagonal-near-pole"
    if theirs is not None and theirs["status"] == UNSUITABLE_M:
        return "general-m"
    return "refinement-near-pole, hard-case-step, relative-stopping"


def explain(case, theirs):
    """For each kind of difference on this case, its cause."""
    if (outcome := verdict(case, theirs)) != "right":
        return {f"GALAHAD.jl {outcome}": _why_it_failed(case, theirs)}
    found, p = {}, julia_cases.problem(case)
    shift = theirs["inform"]["multiplier"] * (1 - NEAR_POLE) - NEAR_POLE * abs(p.H).max()
    lowest = oracle.optimum(oracle.Problem(p.H, 0 * p.g, 1, p.M, p.A, True))
    for name in differences(case, theirs):
        cause = next((cause for names, cause in CAUSES if re.fullmatch(names, name)), UNEXPLAINED)
        if name in ("x", "y", "hard_case") and shift <= lowest.multiplier:
            cause = "hard-case-step: there are several minimizers"
        if name == "sls_inform.solver" and theirs["inform"][name].strip() == "ssids":
            cause = "an older GALAHAD, in which slblt is named ssids"
        found[name] = cause
    return found
