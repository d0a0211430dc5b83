"""The state behind a `capi` handle, and the checks that keep bad calls from reaching Fortran."""

import contextlib
import copy
import dataclasses
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._galahad import blas
from galahad_trs._galahad.runtime import Turn
from galahad_trs._galahad.structs import Control, Handle, is_single
from galahad_trs._linalg.rank import independent_rows
from galahad_trs.capi._storage import Pattern, read_pattern

LINEAR_SOLVERS = ("slblt", "sytr", "potr", "pbtr")
_INDEFINITE_SOLVERS = ("slblt", "sytr")
_RESERVED_UNITS = (0, 5, 6)  # Fortran's standard error, input and output
_dump_lock = threading.Lock()  # Fortran's units belong to the whole process


def _dumps(control: Control) -> dict[str, tuple[int, str]]:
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


def _route(control: Control) -> tuple[object, ...]:
    """The options on which an analysis depends."""
    solvers = control.symmetric_linear_solver, control.definite_linear_solver
    sls = control.sls_control
    return (*solvers, control.dense_factorization, control.space_critical, sls.ordering)


def _check_control(control: Control) -> None:
    for name in ("symmetric_linear_solver", "definite_linear_solver"):
        if getattr(control, name).lower() not in LINEAR_SOLVERS:
            raise ValueError(
                f"control.{name} = {getattr(control, name)!r} is not built; "
                f"use one of {', '.join(LINEAR_SOLVERS)}"
            )
    for name, (unit, _) in _dumps(control).items():
        if unit < 0 or unit in _RESERVED_UNITS:
            raise ValueError(f"{name} = {unit} is not a unit that a file can be opened on")
    sls = control.sls_control
    if sls.ordering not in (-1, 0, 3, 7, 8):
        raise ValueError(f"ordering = {sls.ordering} needs HSL; use -1, 0, 3, 7 or 8")
    if sls.scaling > 0:
        raise ValueError(f"scaling = {sls.scaling} needs HSL; use 0, -1 or -2")
    if sls.nodend_control.version != "5.2":
        raise ValueError(f"version = {sls.nodend_control.version!r} of METIS is not built; use 5.2")


class Data:
    """One instance of TRS, from `trs_initialize`. It frees itself when it is dropped."""

    __module__ = "galahad_trs.capi"

    def __init__(self, dtype: Any) -> None:
        blas.bind()
        self._handle: Handle | None = Handle(is_single(dtype))
        self._dtype = np.dtype(dtype)
        self._turn = Turn()
        self._control: Control = copy.copy(self._handle.defaults)
        self._patterns: dict[str, Pattern] = {}
        self._A_in_trs: Pattern | None = None  # without its dependent rows
        self._analysed: object = None  # what TRS's last analysis was for

    def __reduce__(self) -> Any:
        raise TypeError("a capi handle cannot be copied or pickled")

    @contextlib.contextmanager
    def _open(self) -> Iterator[Handle]:
        with self._turn:
            if self._handle is None:
                raise ValueError("data was freed by trs_terminate")
            yield self._handle

    def _pattern(self, name: str) -> Pattern | None:
        return self._patterns.get(name)

    def _import(self, name: str, rows: int, *given: Any, control: Control | None = None) -> None:
        """Check and take a pattern. That of H comes with the options, and discards the others."""
        with self._open() as handle:
            if name == "H":
                control = self._accept(handle, control)
            base = int((control or self._control).f_indexing)
            n = rows if name == "H" else self._unknowns()
            _arguments.check_order(n + rows * (name == "A"), "m" if name == "A" else "n")
            scheme, *indices = given
            pattern = read_pattern(name, scheme, n if name == "M" else rows, n, base, *indices)
            if control is not None:
                self._control, self._patterns, self._A_in_trs = control, {}, None
            self._patterns.pop(name, None)
            if name != "A":  # which waits for its values, since they decide its rank
                self._send(handle, pattern)
            self._patterns[name] = pattern

    def _options(self) -> Control:
        return copy.copy(self._control)

    def _reset(self, control: Control) -> None:
        with self._open() as handle:
            self._control = self._accept(handle, control)
            handle.reset_control(self._control)

    def _free(self) -> None:
        with self._turn:
            self._handle, self._patterns, self._A_in_trs = None, {}, None

    def _unknowns(self) -> int:
        if "H" not in self._patterns:
            raise ValueError("trs_import must succeed first")
        return self._patterns["H"].rows

    def _accept(self, handle: Handle, control: object) -> Control:
        if not isinstance(control, Control) or not handle.accepts(control):
            raise TypeError(f"control must be a Control for {self._dtype}, like data")
        control = copy.copy(control)
        _check_control(control)
        return control

    def _send(self, handle: Handle, pattern: Pattern) -> None:
        base = self._control.f_indexing
        row, column = (None if a is None else a + base for a in (pattern.row, pattern.column))
        self._analysed = None
        handle.import_pattern(
            pattern.name, pattern.rows, pattern.imported_as, row, column, self._control
        )

    def _buffer(self, value: Any, name: str, size: int, output: bool = False) -> NDArray[Any]:
        if not isinstance(value, np.ndarray) or value.dtype != self._dtype:
            found = value.dtype if isinstance(value, np.ndarray) else type(value).__name__
            raise TypeError(f"{name} must be a NumPy array of dtype {self._dtype}, not {found}")
        if value.shape != (size,):
            raise ValueError(f"{name} must have length {size}, not shape {value.shape}")
        if not (value.flags.c_contiguous and value.flags.aligned):
            raise ValueError(f"{name} must be contiguous and aligned: it is not copied")
        if output and not value.flags.writeable:
            raise ValueError(f"{name} must be writable, not read-only")
        _arguments.real_array(value, name)
        if not output and size and not np.isfinite([value.min(), value.max()]).all():
            raise ValueError(f"{name} must be finite, but holds NaN or infinity")
        return value

    def _values(self, value: Any, name: str) -> NDArray[Any]:
        if name not in self._patterns:
            raise ValueError(f"{name}_val was given, but trs_import_{name.lower()} was not called")
        pattern = self._patterns[name]
        if pattern.scheme in ("identity", "zero", "none"):
            return pattern.expand(None, self._dtype)
        return pattern.expand(self._buffer(value, f"{name}_val", pattern.entries), self._dtype)

    def _scalar(self, value: Any, name: str) -> float:
        number = _arguments.finite(value, name)
        if abs(number) > float(np.finfo(self._dtype).max):
            raise ValueError(f"{name} = {number} is not finite in {self._dtype}")
        return number

    def _independent(
        self, handle: Handle, values: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[np.intc]]:
        """TRS needs A to have full rank. Give it such an A; return its values and its rows."""
        pattern = self._patterns["A"]
        tolerance = float(np.finfo(self._dtype).eps) ** 0.7
        kept = independent_rows(pattern.operand(values), pattern.columns, tolerance)
        if len(kept) < pattern.rows:
            row, column = pattern.coordinates()
            wanted = np.isin(row, kept)
            values = values[wanted]
            row, column = np.searchsorted(kept, row[wanted]), column[wanted]
            pattern = dataclasses.replace(
                pattern, rows=len(kept), row=row.astype(np.intc), column=column.astype(np.intc)
            )
        if pattern is not self._A_in_trs and len(kept):
            self._A_in_trs = None
            self._send(handle, pattern)
            self._A_in_trs = pattern
        return values, kept

    def _solve(
        self, radius: Any, f: Any, c: Any, H_val: Any, x: Any, M_val: Any, A_val: Any, y: Any
    ) -> int:
        with self._open() as handle:
            n = self._unknowns()
            radius, f = self._scalar(radius, "radius"), self._scalar(f, "f")
            c, x = self._buffer(c, "c", n), self._buffer(x, "x", n, output=True)
            H = self._values(H_val, "H")
            M = None if M_val is None else self._values(M_val, "M")
            A = None if A_val is None else self._values(A_val, "A")
            if y is not None and "A" in self._patterns:
                y = self._buffer(y, "y", self._patterns["A"].rows, output=True)
                if np.may_share_memory(x, y):
                    raise ValueError("x and y must not overlap")
            if A is None:
                return self._call(handle, radius, f, c, H, x, M, None, None)
            if self._control.symmetric_linear_solver.lower() not in _INDEFINITE_SOLVERS:
                raise ValueError("with A, control.symmetric_linear_solver must be slblt or sytr")
            A, kept = self._independent(handle, A)
            part = y if y is not None and len(y) == len(kept) else np.zeros(len(kept), self._dtype)
            status = self._call(handle, radius, f, c, H, x, M, A if len(kept) else None, part)
            if y is not None and y is not part:
                y[:] = 0
                y[kept] = part
            return status

    def _call(self, handle: Handle, radius: float, f: float, *buffers: Any) -> int:
        control, (_, _, _, M, A, _) = self._control, buffers
        # new_h, new_m and new_a below 2 promise that an analysis exists. Keep that true.
        purpose = M is None, A is None, _route(control)
        fresh = copy.copy(control)
        if purpose != self._analysed:
            fresh.new_h = fresh.new_m = fresh.new_a = 2
        for name in ("error", "warning", "out"):  # to slblt alone, 0 is standard error
            setattr(fresh.sls_control, name, getattr(fresh.sls_control, name) or -1)
        handle.reset_control(fresh)
        self._analysed = None
        dumps = _dumps(control)
        for _, path in dumps.values():
            open(path, "a").close()  # Fortran would abort where this raises
        if sys.stdout is not None and _prints(control):
            sys.stdout.flush()
        with _dump_lock if dumps else contextlib.nullcontext():
            status = handle.solve(radius, f, *buffers)
        if status == 0:
            self._analysed = purpose
        return status
