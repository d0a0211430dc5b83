"""A constant's name has one value in the whole package."""

import ast
import collections
import re

# NAME = number, alone or in a list of Cython declarations; and NAME, NAME = number, number.
_SINGLE = re.compile(
    r"(?m)(?:^\s*(?:(?:cdef|static const) [\w ]+? )?|, )_?([A-Z][A-Z_\d]{2,})(?:: \w+)? = "
    r"([-\d][^,;#\n]*)"
)
_TOGETHER = re.compile(r"(?m)^(_?[A-Z][A-Z_\d]*(?:, _?[A-Z][A-Z_\d]*)+) = ([-\d][^#\n]*)")


def definitions(text):
    for names, values in _TOGETHER.findall(text):
        each = ast.parse(values, mode="eval").body.elts
        for name, value in zip(names.split(", "), each, strict=True):
            yield name.lstrip("_"), ast.unparse(value)
    for name, value in _SINGLE.findall(_TOGETHER.sub("", text)):
        yield name, ast.unparse(ast.parse(value))


def test_every_form_of_definition_is_found():
    text = "_ONE, TWO = 1, 2  # both\ncdef double SIX = 6, TEN = 1_0\ncdef enum:\n    LOW = -1\n"
    expected = {"ONE": "1", "TWO": "2", "SIX": "6", "TEN": "10", "LOW": "-1"}
    assert dict(definitions(text)) == expected


def test_one_name_one_value(root):
    values = collections.defaultdict(dict)
    for path in (root / "galahad_trs").rglob("*"):
        if path.suffix in (".py", ".pyx", ".pxd"):
            for name, value in definitions(path.read_text(encoding="utf-8")):
                values[name][value] = path.name
    assert len(values) > 50
    assert {name: found for name, found in values.items() if len(found) > 1} == {}
