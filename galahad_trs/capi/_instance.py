"""One instance of TRS: what has been imported, what has been analysed, and which options it has.

`capi` and `trs` check the caller's arrays before they come here.
"""

import contextlib
import copy
import dataclasses
import sys
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._errors import BadValue
from galahad_trs._galahad import blas
from galahad_trs._galahad.structs import Control, Handle, Inform
from galahad_trs._linalg.bases.rank import independent_rows
from galahad_trs.capi._storage import Pattern

LINEAR_SOLVERS = ("slblt", "sytr", "potr", "pbtr")
_INDEFINITE_SOLVERS = ("slblt", "sytr")
_RESERVED_UNITS = (0, 5, 6)  # Fortran's standard error, input and output
_dump_lock = threading.Lock()  # Fortran's units belong to the whole process


def dumps(control: Control) -> dict[str, tuple[int, str]]:
    """The unit and the path of each file that a solve will write."""
    sls, found = control.sls_control, {}
    if control.problem > 0:
        found["problem"] = control.problem, control.problem_file
    if sls.generate_matrix_file:
        found["matrix_file_device"] = sls.matrix_file_device, sls.matrix_file_name
    return found


def _prints(control: Control) -> bool:
    sls = control.sls_control
    parts = control, sls, sls.nodend_control, control.ir_control
    return sls.print_level_solver > 0 or any(part.print_level > 0 for part in parts)


def check_control(control: Control, spelling: str) -> None:
    """`spelling` is the format in which the caller writes the name of an option."""
    for name in ("symmetric_linear_solver", "definite_linear_solver"):
        if getattr(control, name).lower() not in LINEAR_SOLVERS:
            raise BadValue(
                spelling.format(name),
                f"= {getattr(control, name)!r} is not built; "
                f"use one of {', '.join(LINEAR_SOLVERS)}",
            )
    for name, (unit, _) in dumps(control).items():
        if unit < 0 or unit in _RESERVED_UNITS:
            raise BadValue(name, f"= {unit} is not a unit that a file can be opened on")
    sls = control.sls_control
    if sls.ordering not in (-1, 0, 3, 7, 8):
        raise BadValue("ordering", f"= {sls.ordering} needs HSL; use -1, 0, 3, 7 or 8")
    if sls.scaling > 0:
        raise BadValue("scaling", f"= {sls.scaling} needs HSL; use 0, -1 or -2")
    if sls.nodend_control.version != "5.2":
        raise BadValue(
            "version", f"= {sls.nodend_control.version!r} of METIS is not built; use 5.2"
        )


class Instance:
    def __init__(self, single: bool, spelling: str) -> None:
        blas.bind()
        self._handle, self._spelling = Handle(single), spelling
        self.patterns: dict[str, Pattern] = {}
        self._A_in_trs: bytes | None = None  # which of the rows of A it has
        self._analysed: tuple[bool, bool] | None = None  # whether without M, and without A
        self._route: tuple[object, ...] = ()
        self.control = self.defaults  # `reset` must follow before a solve

    @property
    def defaults(self) -> Control:
        return copy.copy(self._handle.defaults)  # type: ignore[no-any-return]

    def accepts(self, control: Control) -> bool:
        return self._handle.accepts(control)

    def information(self) -> Inform:
        return self._handle.information()

    def reset(self, control: Control) -> None:
        """Take checked options, and keep them. The analysis stays if they do not bear on it."""
        sls = control.sls_control
        for name in ("error", "warning", "out"):  # to slblt alone, 0 is standard error
            setattr(sls, name, getattr(sls, name) or -1)
        solvers = control.symmetric_linear_solver, control.definite_linear_solver
        route = *solvers, control.dense_factorization, control.space_critical, sls._bytes()
        if route != self._route:
            self._route, self._analysed = route, None
        self.control, self._changes = control, (control.new_h, control.new_m, control.new_a)
        self._dumps, self._prints = dumps(control), _prints(control)

    def take(self, pattern: Pattern) -> None:
        """That of H discards the others. That of A waits for its values, which decide its rank."""
        if pattern.name == "H":
            self.patterns = {}
        self.patterns.pop(pattern.name, None)
        if pattern.name != "M":
            self._A_in_trs = None
        if pattern.name != "A":
            self._send(pattern)
        self.patterns[pattern.name] = pattern

    def _send(self, pattern: Pattern) -> None:
        base = self.control.f_indexing
        row, column = (None if a is None else a + base for a in (pattern.row, pattern.column))
        self._analysed = None
        if pattern.name != "H":  # whose import brings the options, and with them the base
            self._handle.reset_control(self.control)
        self._handle.import_pattern(
            pattern.name, pattern.rows, pattern.imported_as, row, column, self.control
        )

    def _independent(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intc]]:
        """TRS needs A to have full rank. Give it such an A; return its values and its rows."""
        pattern = self.patterns["A"]
        tolerance = float(np.finfo(values.dtype).eps) ** 0.7
        kept = independent_rows(pattern.operand(values), pattern.columns, tolerance)
        if len(kept) < pattern.rows:
            row, column = pattern.coordinates()
            wanted = np.isin(row, kept)
            values = values[wanted]
            row, column = np.searchsorted(kept, row[wanted]), column[wanted]
            pattern = dataclasses.replace(
                pattern, rows=len(kept), row=row.astype(np.intc), column=column.astype(np.intc)
            )
        if kept.tobytes() != self._A_in_trs and len(kept):
            self._A_in_trs = None
            self._send(pattern)
            self._A_in_trs = kept.tobytes()
        return values, kept

    def solve(self, radius: float, f: float, c: Any, H: Any, x: Any, M: Any, A: Any, y: Any) -> int:
        """The values of H, M and A are as their patterns expand them."""
        if A is None:
            return self._call(radius, f, c, H, x, M, None, None)
        if self.control.symmetric_linear_solver.lower() not in _INDEFINITE_SOLVERS:
            name = self._spelling.format("symmetric_linear_solver")
            raise BadValue(f"with A, {name}", "must be slblt or sytr")
        A, kept = self._independent(A)
        part = y if y is not None and len(y) == len(kept) else np.zeros(len(kept), c.dtype)
        status = self._call(radius, f, c, H, x, M, A if len(kept) else None, part)
        if y is not None and y is not part:
            y[:] = 0
            y[kept] = part
        return status

    def _call(self, radius: float, f: float, *buffers: Any) -> int:
        # new_h, new_m and new_a at 2 ask for an analysis, and below 2 promise that there is one.
        # Only an import changes a pattern, so we know which is true.
        control, purpose = self.control, (buffers[3] is None, buffers[4] is None)
        changes = [min(each, 1) if purpose == self._analysed else 2 for each in self._changes]
        control.new_h, control.new_m, control.new_a = changes
        self._handle.reset_control(control)
        self._analysed = None
        for _, path in self._dumps.values():
            open(path, "ab").close()  # Fortran would abort where this raises
        if self._prints and sys.stdout is not None:
            sys.stdout.flush()
        with _dump_lock if self._dumps else contextlib.nullcontext():
            status = self._handle.solve(radius, f, *buffers)
        if status == 0:
            self._analysed = purpose
        return status
