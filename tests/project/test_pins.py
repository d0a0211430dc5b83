"""A peer's new release must not fail the scripts or the tests."""

import re
import tomllib
import warnings

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14", "3.15"])
def test_each_requirement_has_one_pin_that_meets_it(root, python):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    lines = (root / "ci/constraints.txt").read_text(encoding="utf-8").splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in lines)
    versions = {"python_version": python, "python_full_version": f"{python}.0"}
    pins = [p for p in map(Requirement, lines) if not p.marker or p.marker.evaluate(versions)]
    lists = (
        ["pip", "ninja", *project["build-system"]["requires"], *project["project"]["dependencies"]],
        *project["project"]["optional-dependencies"].values(),
        *project["dependency-groups"].values(),
    )
    for wanted in (Requirement(each) for items in lists for each in items if isinstance(each, str)):
        [[pin]] = [p.specifier for p in pins if p.name == canonicalize_name(wanted.name)]
        assert pin.version in wanted.specifier, wanted


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecation_is_an_error_only_in_our_code(kind):
    with warnings.catch_warnings(record=True) as shown:
        warnings.warn_explicit("old", kind, "_base.py", 1, "scipy.sparse._base")
    assert len(shown) == 1
    for module in "galahad_trs._front.solver", __name__:
        with pytest.raises(kind):
            warnings.warn_explicit("old", kind, "solver.py", 1, module)


def test_bad_numbers_that_we_give_to_a_peer_are_still_an_error():
    with pytest.raises(RuntimeWarning):
        warnings.warn_explicit("overflow", RuntimeWarning, "_linalg.py", 1, "numpy.linalg._linalg")
