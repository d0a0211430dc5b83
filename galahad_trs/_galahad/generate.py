"""Turn fields.toml into the Cython struct classes, their stub or their reference page.

Usage: generate.py {cython,stub,reference}. The build makes the first; the other two are
committed, and a test keeps them current.
"""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

STRUCTS = tomllib.loads(Path(__file__).with_name("fields.toml").read_text(encoding="utf-8"))
ROOTS = {"Control": "trs_control_type", "Inform": "trs_inform_type"}
UNUSED = "Used only by solvers that are not built."
PYTHON_TYPES = {"unit": "int", "real": "float", "history": "np.recarray[Any, Any]"}
STUB_HEAD = """\
from typing import Any, ClassVar, Self, TypeVar, final

import numpy as np
from numpy.typing import DTypeLike

_S = TypeVar("_S", bound=Struct)

STANDARD_OUTPUT: int

def is_single(dtype: DTypeLike) -> bool: ...
def restore_struct(cls: type[_S], single: bool, contents: bytes) -> _S: ...

@final
class Field:
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...
    @property
    def name(self) -> str: ...
    @property
    def keyword(self) -> str | None: ...
    @property
    def size(self) -> int: ...
    @property
    def kind(self) -> str | type[Struct]: ...

@final
class Handle:
    def __new__(cls, single: bool) -> Self: ...
    @property
    def defaults(self) -> Any: ...
    def accepts(self, control: Struct) -> bool: ...
    def import_pattern(
        self, matrix: str, rows: int, storage: bytes, row: Any, column: Any, control: Struct
    ) -> None: ...
    def reset_control(self, control: Struct) -> None: ...
    def solve(
        self, radius: float, f: float, c: Any, H: Any, x: Any, M: Any, A: Any, y: Any
    ) -> int: ...
    def information(self) -> Inform: ...

class Struct:
    _block: ClassVar[str | None]
    _fields: ClassVar[tuple[str, ...]]
    def _dtype(self) -> type[np.floating[Any]]: ...
    def _bytes(self) -> bytes: ...
    def __copy__(self) -> Self: ..."""


def places(name: str, root: str, path: str = "") -> Iterator[tuple[str, tuple[str, str]]]:
    """Each struct, inner ones first, with its C root type and its member path there."""
    for field, (kind, *_) in STRUCTS[name]["fields"].items():
        if kind in STRUCTS:
            yield from places(kind, root, f"{path}{field}.")
    yield name, (root, path)


def cython() -> Iterator[str]:
    found = dict(place for name, root in ROOTS.items() for place in places(name, root))
    layouts: list[str] = []
    classes: list[str] = []
    for name, (root, path) in found.items():
        struct = STRUCTS[name]
        first = next(iter(struct["fields"]))
        classes += [f"cdef class {name}(Struct):", f"    {struct['doc']!r}"]
        classes += [f"    _block = {struct.get('block')!r}"]
        for field, (kind, doc, *keyword) in struct["fields"].items():
            what = kind if kind in STRUCTS else repr(kind)
            details = ", ".join(map(repr, [root == ROOTS["Control"], doc or UNUSED, *keyword]))
            classes += [f"    {field} = Field({field!r}, {len(layouts)}, {what}, {details})"]
            layouts += [f"    LAYOUT({root}, {path}{first}, {path}{field}),"]
        classes += [f"    _fields = ({', '.join(map(repr, struct['fields']))})"]
    yield from ["cdef extern from *:", '    """', "    static const struct layout layouts[] = {"]
    yield from [*layouts, "    };", '    """', *classes]


def stub() -> Iterator[str]:
    yield "# Generated from fields.toml by generate.py."
    yield STUB_HEAD
    for name, struct in STRUCTS.items():
        yield f"\nclass {name}(Struct):"
        if name in ROOTS:
            yield "    def __init__(self, dtype: DTypeLike = ...) -> None: ..."
        for field, (kind, *_) in struct["fields"].items():
            yield f"    {field}: {PYTHON_TYPES.get(kind, kind)}"


def reference() -> Iterator[str]:
    yield "# Control and inform fields\n"
    yield "<!-- Generated from galahad_trs/_galahad/fields.toml by generate.py beside it. -->\n"
    yield "`print(capi.Control())` shows the defaults. A `unit` is 6 for standard output, or 0 or"
    yield "less for none. A keyword sets its field in a [spec file](api.md#spec-files)."
    for name, struct in STRUCTS.items():
        block = struct.get("block")
        yield f"\n## {name}\n\n{struct['doc']}" + (f" Spec block `{block}`." if block else "")
        yield "\n| field | type | meaning |" + " keyword |" * bool(block)
        yield "|---" * (3 + bool(block)) + "|"
        for field, (kind, doc, *keyword) in struct["fields"].items():
            if doc:
                cells = [f"`{field}`", kind, doc]
                cells += ["".join(f"`{word}`" for word in keyword)] * bool(block)
                yield f"| {' | '.join(cells)} |"
        unused = [f"`{field}`" for field, (_, doc, *_) in struct["fields"].items() if not doc]
        if unused:
            yield f"\n{UNUSED[:-1]}: {', '.join(unused)}."


if __name__ == "__main__":
    print(*{"cython": cython, "stub": stub, "reference": reference}[sys.argv[1]](), sep="\n")
