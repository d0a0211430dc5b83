"""The same certified solve with our supernodal LDL' and with SLS's, in the same order of
elimination. Ours must be clearly faster to be worth keeping."""

from functools import partial

import numpy as np
from common import best_times, geometric_mean, multiple, progress, publish_text
from races import Call
from steps import SPARSE

from galahad_trs._linalg.factors.factor import use_sls_alone


def solve_with(with_sls: bool, solve: Call) -> None:
    use_sls_alone(with_sls)
    solve()


if __name__ == "__main__":
    speeds = []
    for case in SPARSE:
        progress(f"factors: {case.problem}")
        solve = case.make(np.random.default_rng(0), case.sizes[-1]).ours
        if "sparse" in solve().method:  # a band, or a dominant diagonal, needs neither
            calls = {
                "SLS": partial(solve_with, True, solve),
                "ours": partial(solve_with, False, solve),
            }
            theirs, ours = best_times(calls).values()
            speeds.append(theirs / ours)
    mean, least, most = map(multiple, (geometric_mean(speeds), min(speeds), max(speeds)))
    sentence = (
        f"On {len(speeds)} sparse problems, `solve` with our factorization has {mean} the speed "
        f"that it has with SLS's ({least} to {most})."
    )
    publish_text("performance.md", "factors", sentence)
