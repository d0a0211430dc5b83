"""Reads GALAHAD's spec files. Its own reader skips bad lines, and creates a missing file."""

import codecs
import copy
import json
import os
import re
from pathlib import Path
from typing import Any

from galahad_trs._galahad.structs import Control, Field, Struct

_TRUE = ("", "on", "t", "true", ".true.", "y", "yes")
_FALSE = ("off", "f", "false", ".false.", "n", "no")
_IGNORED_KEYWORDS = {
    "TRS": ("solution-is-likely-on-boundary",)
}  # in GALAHAD's template, not in its reader
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|[!*].*""")  # but not within quotes


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """For the bytes that are invalid in the encoding that was detected."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("galahad_trs.cp1252", _as_windows_1252)


def _blocks(struct: Struct) -> dict[str | None, Struct]:
    found = {struct._block: struct}
    for name in struct._fields:
        if isinstance(inner := getattr(struct, name), Struct):
            found |= _blocks(inner)
    return found


def _plain(keyword: str) -> str:
    """GALAHAD's own keywords are not consistent about - and _."""
    return re.sub(r"[-_]+", "-", keyword.lower())


def _value(field: Field, text: str) -> object:
    if field.kind != "str" or field.name.endswith("linear_solver") or field.name == "version":
        text = re.sub(r"""^("[^"]*"|'[^']*'|\S*).*""", r"\1", text)  # the rest is a remark
    if field.kind == "str":
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
        return text[1:-1] if quoted and field.name != "prefix" else text
    if field.kind == "bool":
        if text.lower() not in _TRUE + _FALSE:
            raise ValueError("it must be yes or no")
        return text.lower() in _TRUE
    if field.kind == "real":
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([de][-+]?\d+)?", text.lower()):
            raise ValueError("it must be a number")
        return float(text.lower().replace("d", "e"))
    if not re.fullmatch(r"[-+]?\d+", text):
        raise ValueError("it must be an integer")
    return int(text)


def _assign(struct: Struct, keyword: str, text: str) -> None:
    for name in struct._fields:
        field: Field = getattr(type(struct), name)
        if field.keyword and _plain(field.keyword) == _plain(keyword):
            try:
                setattr(struct, name, _value(field, text))
            except ValueError as error:
                raise ValueError(f"bad value {text!r} for {keyword}: {error}") from None
            return
    if _plain(keyword) not in _IGNORED_KEYWORDS.get(struct._block or "", ()):
        raise ValueError(f"unknown keyword {keyword!r} in the {struct._block} block")


def read(control: Control, path: str | bytes | os.PathLike[str]) -> None:
    """Apply the whole file to control, or nothing."""
    file = Path(os.fsdecode(path))
    draft = copy.copy(control)
    blocks = _blocks(draft)
    current, seen = None, set()
    contents = file.read_bytes()
    lines = contents.decode(json.detect_encoding(contents), "galahad_trs.cp1252").splitlines()
    for number, line in enumerate(lines, 1):
        words = _COMMENT.sub(lambda match: match[1] or "", line).strip().split(None, 1)
        keyword, text = [*words, "", ""][:2]
        if keyword.upper() == "BEGIN":
            current = [*text.upper().split(), ""][0]
            seen.add(current)
        elif keyword.upper() == "END":
            current = None
        elif keyword and current in blocks:  # other packages may share the file
            try:
                _assign(blocks[current], keyword, text)
            except ValueError as error:
                raise ValueError(f"{file}, line {number}: {error}") from None
    if "TRS" not in seen:
        raise ValueError(f"{file}, line {len(lines) or 1}: the file ends with no BEGIN TRS block")
    for name in control._fields:
        setattr(control, name, getattr(draft, name))
