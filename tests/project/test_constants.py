"""In the engine, a constant's name has one value."""

import collections
import re

_DEFINITION = re.compile(r"(?m)(?:^(?:cdef \w+ )?|, )_?([A-Z][A-Z_]{3,}) = ([-\d][^,#\n]*)")


def test_one_name_one_value(root):
    values = collections.defaultdict(set)
    for folder in ("_engine", "_linalg"):
        for path in (root / "galahad_trs" / folder).rglob("*.p[yx]*"):
            if path.suffix != ".pyc":
                for name, value in _DEFINITION.findall(path.read_text(encoding="utf-8")):
                    values[name].add(re.sub(r"\s|(?<=\d)_", "", value))
    assert len(values) > 50
    assert {name: found for name, found in values.items() if len(found) > 1} == {}
