"""Give the same problems to GALAHAD.jl and to `capi`, `trs` and `solve`, and compare the answers.

An independent judge says who is right. The check fails if we are wrong anywhere, or if two right
answers differ in a way that no patch explains. cross_check.sh sets Julia up for this.
"""

import argparse
import collections
import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import julia_cases
import julia_verdicts
import numpy as np
import oracle
from julia_cases import Case

import galahad_trs

SCRIPT = Path(__file__).resolve().parent / "julia/solve.jl"
SECONDS = 600  # to start Julia, or for a caller's problem
SECONDS_FOR_OURS = 20  # which are small, so that any longer is a hang


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


class Julia:
    """A process that is started again whenever GALAHAD ends it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.version = self._start()

    def _start(self) -> str:
        with (self._folder / "errors").open("w", encoding="utf-8") as errors:
            self._process = subprocess.Popen(
                ["julia", str(SCRIPT)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=self._folder,
                encoding="latin-1",
            )
        version = self._read(SECONDS)
        if version is None:
            sys.exit(
                f"GALAHAD.jl did not load:\n{(self._folder / 'errors').read_text(encoding='utf-8')}"
            )
        return version

    def _read(self, seconds: float) -> Any:
        timer = threading.Timer(seconds, self._process.kill)
        timer.start()
        try:
            lines = (line for line in self._process.stdout if line.startswith("answer "))
            return json.loads(next(lines, "answer null").removeprefix("answer "))
        finally:
            timer.cancel()

    def solve(self, case: Case, seconds: float) -> dict[str, Any] | None:
        """None stands for a crash or a hang."""
        path = self._folder / "case.toml"
        path.write_text(
            "".join(f"{key} = {as_toml(value)}\n" for key, value in case.items()), encoding="utf-8"
        )
        print(path, file=self._process.stdin, flush=True)
        answer = self._read(seconds)
        if answer is None:
            self._process.wait()
            self._start()
            return None
        return answer | {"inform": julia_verdicts.comparable(answer["inform"])}

    def close(self) -> None:
        self._process.communicate()


def read_problem(path: Path) -> Case:
    try:
        with np.load(path) as file:
            given = dict(file)
        f, equality = float(given.pop("f", 0)), bool(given.pop("equality", False))
        galahad_trs.solve(**given, equality=equality)  # to have the arguments checked
    except (OSError, ValueError, TypeError) as error:
        sys.exit(f"{path}: {error}")
    g = np.ravel(given["g"]).astype(float)
    H, M = (
        None if S is None else (S + S.T) / 2 if S.ndim == 2 else S * np.eye(len(g))
        for S in (given["H"], given.get("M"))
    )
    A = np.atleast_2d(given["A"]).astype(float) if "A" in given else None
    p = oracle.Problem(H, g, float(given["radius"]), M, A, equality)
    return julia_cases.case(path.name, p) | {"f": f}


def table(*rows: tuple[Any, ...]) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print(*(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)), sep="  ")
    print()


def show(case: Case, theirs: dict[str, Any] | None) -> None:
    """Every answer to one problem, side by side."""
    answers = {"GALAHAD.jl": theirs} | julia_cases.our_answers(case)
    flat = [{} if each is None else each | each["inform"] for each in answers.values()]
    keys = ["status", "obj", "multiplier", "x_norm", "hard_case", "factorizations", "x", "y"]
    keys += [key for key in julia_verdicts.differences(case, theirs) if key not in keys]
    with np.printoptions(threshold=4, edgeitems=2, precision=6):
        rows = [(key, *(np.array(each.get(key, "")) for each in flat)) for key in keys]
        verdicts = (julia_verdicts.verdict(case, each) for each in answers.values())
        table((case["name"], *answers), ("verdict", *verdicts), *rows)


def report(cases: list[Case], answers: list[dict[str, Any] | None]) -> bool:
    counts, kinds = collections.defaultdict(collections.Counter), collections.Counter()
    passed = True
    for case, theirs in zip(cases, answers, strict=True):
        for side, answer in ({"GALAHAD.jl": theirs} | julia_cases.our_answers(case)).items():
            verdict = julia_verdicts.verdict(case, answer)
            counts[side][verdict] += 1
            if verdict != "right" and side != "GALAHAD.jl":
                passed = False
                print(f"{case['name']}: {side} {verdict}")
        for kind, cause in julia_verdicts.explain(case, theirs).items():
            kinds[kind, cause] += 1
            if cause == julia_verdicts.UNEXPLAINED:
                passed = False
                print(f"{case['name']}: {kind} differs")
    names = julia_verdicts.VERDICTS
    table(
        (f"of {len(cases)}", *names),
        *((k, *(v[each] for each in names)) for k, v in counts.items()),
    )
    table(("difference", "traced to", "cases"), *((*key, n) for key, n in sorted(kinds.items())))
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "problems", nargs="*", type=Path,
        help="files from numpy.savez, with H, g and radius, and perhaps f, M, A and equality",
    )  # fmt: skip
    parser.add_argument("--fixture", action="store_true", help="remake the answers for the tests")
    arguments = parser.parse_args()
    cases = [read_problem(path) for path in arguments.problems] or julia_cases.cases(
        arguments.fixture
    )
    with tempfile.TemporaryDirectory() as folder:
        julia = Julia(Path(folder))
        print(f"{julia.version}, galahad_trs {galahad_trs.__version__}\n", flush=True)
        seconds = SECONDS if arguments.problems else SECONDS_FOR_OURS
        answers = [julia.solve(case, seconds) for case in cases]
        julia.close()
    for case, theirs in zip(cases if arguments.problems else [], answers, strict=False):
        show(case, theirs)
    if arguments.fixture and not arguments.problems:
        lines = [{"version": julia.version}, *zip(cases, answers, strict=True)]
        julia_cases.FIXTURE.write_text(
            "".join(json.dumps(line) + "\n" for line in lines), encoding="utf-8"
        )
    return int(not report(cases, answers))


if __name__ == "__main__":
    sys.exit(main())
