"""The docstrings are the reference, so they must be complete, and their examples must run."""

import dataclasses
import doctest
import importlib
import inspect
import re
from importlib.util import find_spec

import pytest

import galahad_trs

MODULES = [galahad_trs, galahad_trs.capi, galahad_trs.trs]
if find_spec("scipy"):
    MODULES.append(importlib.import_module("galahad_trs.optimize"))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
PUBLIC |= {
    f"Solver.{name}": method for name, method in vars(galahad_trs.Solver).items() if name[0] != "_"
}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
RESULTS = {name: each for name, each in PUBLIC.items() if dataclasses.is_dataclass(each)}


def listed_in(section, public):
    text = re.search(rf"(?ms)^{section}\n-+\n(.*?)(^$|\Z)", inspect.getdoc(public))
    headings = re.findall(r"(?m)^([\w*][^:\n]*)", text[1] if text else "")
    return sorted(re.findall(r"\w+", " ".join(headings)))


@pytest.mark.parametrize("name", [*FUNCTIONS, "galahad_trs.Solver"])
def test_every_parameter_is_listed(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert listed_in("Parameters", PUBLIC[name]) == sorted(parameters)


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_is_listed(name):
    fields = [field.name for field in dataclasses.fields(RESULTS[name])]
    assert listed_in("Attributes", RESULTS[name]) == sorted(fields)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_section_is_there(name):
    sections = set(re.findall(r"(?m)^(.+)\n-+$", inspect.getdoc(FUNCTIONS[name])))
    assert sections >= {"See Also", "Examples"}
    returns = inspect.signature(FUNCTIONS[name]).return_annotation not in (None, "None")
    assert ("Returns" in sections) == returns
    assert "Raises" in sections or "Parameters" not in sections


WITH_EXAMPLES = {
    name: each.__doc__
    for name, each in [*PUBLIC.items(), *((module.__name__, module) for module in MODULES)]
    if ">>>" in (each.__doc__ or "")
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example_runs(name):
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name], {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
