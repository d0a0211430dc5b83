"""GALAHAD's storage schemes: checks each pattern, and turns it into one that TRS imports."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import Indices, Operand
from galahad_trs._errors import BadType, BadValue

_SYMMETRIC = ("coordinate", "sparse_by_rows", "dense", "diagonal", "scaled_identity", "identity")
STORAGE_SCHEMES = {
    "H": (*_SYMMETRIC, "zero", "none"),
    "M": _SYMMETRIC,
    "A": ("coordinate", "sparse_by_rows", "sparse_by_columns", "dense", "dense_by_columns"),
}
_FIXED_DIAGONALS = {"identity": 1.0, "zero": 0.0, "none": 0.0}


@dataclass(frozen=True)
class Pattern:
    """A checked pattern. `row` and `column` count from 0, and are None if TRS needs none."""

    name: str
    scheme: str
    rows: int
    columns: int
    entries: int  # that the caller supplies
    row: Indices | None = None
    column: Indices | None = None

    @property
    def imported_as(self) -> bytes:
        if self.row is not None:
            return b"coordinate"
        return b"dense" if self.scheme == "dense" else b"diagonal"

    def refuse_whole_matrix(self, values: Any) -> None:
        """As the values of a dense triangle, or of a diagonal."""
        if self.name == "A" or self.scheme not in ("dense", "diagonal"):
            return
        if np.size(values) == self.rows**2 > self.entries:
            wanted = "one triangle, the lower by rows" if self.scheme == "dense" else "the diagonal"
            raise BadValue(
                f"{self.name}_val",
                f"has the {self.rows**2} values of a whole matrix, but {self.scheme} storage takes "
                f"only {wanted}: {self.entries} values",
            )

    def expand(self, values: NDArray[Any] | None, dtype: np.dtype[Any]) -> NDArray[Any]:
        """The values as TRS takes them: the caller's own buffer, unless they stand for many."""
        if self.scheme in _FIXED_DIAGONALS:
            return np.full(self.rows, _FIXED_DIAGONALS[self.scheme], dtype)
        assert values is not None
        return np.full(self.rows, values[0]) if self.scheme == "scaled_identity" else values

    def coordinates(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The row and the column of each value that `expand` gives."""
        if self.row is not None and self.column is not None:
            return self.row, self.column
        if self.scheme != "dense":
            return np.arange(self.rows), np.arange(self.rows)
        if self.name == "A":
            return np.divmod(np.arange(self.entries), self.columns)
        return np.tril_indices(self.rows)

    def renumbered(self, position: Indices) -> "Pattern":
        """For the same values, with each unknown moved to its position."""
        row, column = self.coordinates()
        if self.name == "A":
            return replace(self, row=row.astype(np.intc), column=position[column])
        row, column = position[row], position[column]
        return replace(self, row=np.maximum(row, column), column=np.minimum(row, column))

    @cached_property
    def _by_rows(self) -> tuple[NDArray[np.intp], Indices, Indices]:
        """Which value goes to each place, and the pattern there. H and M get both triangles."""
        row, column = self.coordinates()
        source = np.arange(len(row))
        if self.name != "A":
            mirrored = np.flatnonzero(row != column)
            row, column = np.append(row, column[mirrored]), np.append(column, row[mirrored])
            source = np.append(source, mirrored)
        order = np.argsort(row.astype(np.int64) * self.columns + column, kind="stable")
        start = np.searchsorted(row[order], np.arange(self.rows + 1))
        return source[order], start.astype(np.intc), column[order].astype(np.intc)

    def operand(self, values: NDArray[Any]) -> Operand:
        """The matrix, from the values that `expand` gives."""
        values = values.astype(np.float64, copy=False)
        if self.row is None and self.name != "A":
            if self.scheme == "dense":
                return Operand(_arguments.DENSE, _arguments.PACKED, self.rows, values)
            return Operand(_arguments.DIAGONAL, _arguments.WHOLE, self.rows, values)
        source, start, column = self._by_rows
        return Operand(
            _arguments.SPARSE, _arguments.WHOLE, self.rows, values[source], start, column
        )


def _integers(value: Any, name: str, scheme: str) -> NDArray[np.int64]:
    if value is None:
        raise BadValue(name, f"is needed for {scheme} storage")
    array = np.asarray(value)
    if array.dtype.kind not in "iu" and array.size:
        raise BadType(name, f"must hold integers, not {array.dtype} values")
    if array.ndim != 1:
        raise BadValue(name, f"must be 1-D, not of shape {array.shape}")
    return array.astype(np.int64)


def _indices(value: Any, name: str, scheme: str, size: int, f_indexing: bool | None) -> Indices:
    base = int(f_indexing or 0)
    array = _integers(value, name, scheme) - base
    outside = np.flatnonzero((array < 0) | (array >= size))
    if outside.size:
        raise BadValue(
            f"{name}[{outside[0]}]",
            f"= {array[outside[0]] + base} is out of range: "
            + f"with f_indexing={f_indexing}, " * (f_indexing is not None)
            + f"indices run from {base} to {size - 1 + base}",
        )
    return array.astype(np.intc)


def _expand_pointers(
    value: Any, name: str, scheme: str, size: int, entries: int, base: int
) -> Indices:
    start = _integers(value, name, scheme)
    if len(start) != size + 1:
        raise BadValue(name, f"must have length {size + 1}, not {len(start)}")
    if start[0] != base or start[-1] != entries + base or np.any(start[1:] < start[:-1]):
        raise BadValue(name, f"must rise from {base} to {entries + base} and never decrease")
    return np.repeat(np.arange(size, dtype=np.intc), np.diff(start))


def _refuse_both_triangles(name: str, row: Indices, col: Indices, n: int, base: int) -> None:
    """An entry may be in either triangle. But TRS would add it to its own mirror image."""
    below, above = row > col, row < col
    if not (above.any() and below.any()):
        return
    places = np.maximum(row, col).astype(np.int64) * n + np.minimum(row, col)
    if (twice := np.intersect1d(places[below], places[above])).size:
        i, j = (int(index) + base for index in divmod(twice[0], n))
        raise BadValue(
            name,
            f"must be given by one triangle, but has entries at both ({i}, {j}) and ({j}, {i}); "
            "keep those with row >= col",
        )


def read_pattern(
    name: str, scheme: object, rows: int, columns: int, f_indexing: bool | None, *indices: Any
) -> Pattern:
    """The indices are row, col and ptr. `f_indexing` is None if the caller has no such option."""
    (row, col, ptr), base = indices, int(f_indexing or 0)
    _arguments.check_order(columns + rows * (name == "A"), "m" if name == "A" else "n")
    if not isinstance(scheme, str):
        raise BadType(f"{name}_type", f"must be a string, not {scheme!r}")
    if scheme.strip().lower() not in STORAGE_SCHEMES[name]:
        raise BadValue(
            f"{name}_type", f"must be one of {', '.join(STORAGE_SCHEMES[name])}, not {scheme!r}"
        )
    scheme = scheme.strip().lower()
    if scheme in ("coordinate", "sparse_by_columns"):
        row = _indices(row, f"{name}_row", scheme, rows, f_indexing)
    if scheme in ("coordinate", "sparse_by_rows"):
        col = _indices(col, f"{name}_col", scheme, columns, f_indexing)
    if scheme == "sparse_by_rows":
        row = _expand_pointers(ptr, f"{name}_ptr", scheme, rows, len(col), base)
    elif scheme == "sparse_by_columns":
        col = _expand_pointers(ptr, f"{name}_ptr", scheme, columns, len(row), base)
    elif scheme != "coordinate":
        row = col = None

    if row is not None:
        entries = len(row)
        if len(col) != entries:
            raise BadValue(f"{name}_row", f"has length {entries}, but {name}_col {len(col)}")
        if name != "A":
            _refuse_both_triangles(name, row, col, rows, base)
    elif scheme.startswith("dense"):
        entries = rows * columns if name == "A" else rows * (rows + 1) // 2
    else:
        entries = {"diagonal": rows, "scaled_identity": 1}.get(scheme, 0)
    if entries > _arguments.MOST_ENTRIES // 4:  # H, M and A are joined, and each is mirrored
        raise BadValue(name, f"is too large: {entries} entries are too many for 32-bit indices")
    if scheme == "dense_by_columns":
        col, row = np.divmod(np.arange(entries, dtype=np.intc), max(rows, 1))
    return Pattern(name, scheme, rows, columns, entries, row, col)
