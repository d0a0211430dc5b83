"""Compare `capi` with GALAHAD.jl, or with the official wheel's library where there is no Julia.

An oracle settles each disagreement. The check fails if we are ever wrong, or if the two agree on
too few of the easy problems for the comparison to mean anything.
"""

import argparse
import collections
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "tests"))

import families  # noqa: E402
import oracle  # noqa: E402
from through_capi import solve_with_capi  # noqa: E402

EASY = [families.indefinite, families.convex]
MODELS = [*EASY, families.hard, families.nearly_hard]
LEAST_AGREEMENT = 0.9
GALAHAD_NEEDS = {
    "OMP_CANCELLATION": "TRUE",
    "OMP_PROC_BIND": "TRUE",
    "GLIBC_TUNABLES": "glibc.rtld.execstack=2",
}
COMMANDS = {
    "julia": ["julia", str(HERE / "cross_check.jl")],
    "library": [sys.executable, str(HERE / "cross_check_library.py")],
}


def problems() -> list[tuple[bool, oracle.Problem]]:
    found = []
    for model, variant, n, seed in itertools.product(MODELS, ["ball", "A"], [3, 10, 30], range(6)):
        p = families.pose(model, variant, n, seed)
        if seed % 2:  # GALAHAD as released needs a diagonally dominant M
            p.M = np.diag(np.linspace(1, 3, len(p.g))) + 0.5 / len(p.g)
        found.append((model in EASY, p))
    return found


def as_text(p: oracle.Problem) -> str:
    lower = np.tril_indices(len(p.g))
    parts = [p.radius], p.g, p.H[lower], [] if p.M is None else p.M[lower], p.A
    return "".join(
        " ".join(f"{value:.17g}" for value in np.ravel([] if part is None else part)) + "\n"
        for part in parts
    )


def verdict(p: oracle.Problem, line: str) -> str:
    ours = solve_with_capi(p, schemes=["dense"] * 3)
    if ours.status or oracle.fault(p, ours.x):
        return "we are wrong"
    _, status, *x = line.split()
    if int(status):
        return "GALAHAD gives up"
    return "GALAHAD is wrong" if oracle.fault(p, np.array(x, float)) else "agree"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    default = "julia" if shutil.which("julia") else "library"
    parser.add_argument("--against", choices=COMMANDS, default=default)
    against, cases = parser.parse_args().against, problems()
    output = subprocess.check_output(
        COMMANDS[against],
        input="".join(as_text(p) for _, p in cases),
        text=True,
        env=os.environ | GALAHAD_NEEDS,
    )
    lines = [line for line in output.splitlines() if line.startswith("answer ")]
    verdicts = [(easy, verdict(p, line)) for (easy, p), line in zip(cases, lines, strict=True)]
    counts = collections.Counter(text for _, text in verdicts)
    print(f"against {against}, {len(cases)} problems:", dict(counts))
    agreement = np.mean([text == "agree" for easy, text in verdicts if easy])
    return int("we are wrong" in counts or agreement < LEAST_AGREEMENT)


if __name__ == "__main__":
    sys.exit(main())
