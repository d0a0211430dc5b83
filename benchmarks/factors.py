"""The same certified solve with our supernodal LDL' and with SLS's, in the same order of
elimination. Ours must be clearly faster to be worth keeping."""

from functools import partial

import oracle
from common import best_times, figure, geometric_mean, progress, publish
from structures import STRUCTURES, plant

import galahad_trs
from galahad_trs._linalg.factor import use_sls_alone


def solve(p: oracle.Problem, with_sls: bool) -> galahad_trs.Result:
    use_sls_alone(with_sls)
    return galahad_trs.solve(**vars(p))


if __name__ == "__main__":
    leads = {}
    for name, make in STRUCTURES.items():
        progress(f"factors: {name}")
        p = plant(**make())[0]
        result = solve(p, False)
        if "sparse" in result.method:  # a band, or a dominant diagonal, needs neither
            ours, theirs = best_times({k: partial(solve, p, bool(int(k))) for k in "01"}).values()
            leads[name] = theirs / ours
    leads["Geometric mean"] = geometric_mean(leads.values())
    rows = [[name, f"{figure(lead)}×"] for name, lead in leads.items()]
    publish("performance.md", "factors", [["structure", "time with SLS"], *rows])
