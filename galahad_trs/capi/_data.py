"""A `capi` handle, and the checks that keep bad calls from reaching Fortran."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._errors import BadType, BadValue, NotFinite
from galahad_trs._galahad.runtime import Turn, is_finite
from galahad_trs._galahad.structs import Control, Inform, is_single
from galahad_trs.capi._instance import Instance, check_control
from galahad_trs.capi._storage import read_pattern

_SPELLING = "control.{}"


class Data:
    """One instance of TRS, from `trs_initialize`. It frees itself when it is dropped."""

    __module__ = "galahad_trs.capi"

    def __init__(self, dtype: Any) -> None:
        self._instance: Instance | None = Instance(is_single(dtype), _SPELLING)
        self._dtype = np.dtype(dtype)
        self._largest = float(np.finfo(dtype).max)
        self._turn = Turn()

    def __reduce__(self) -> Any:
        raise TypeError("a capi handle cannot be copied or pickled")

    def _open(self) -> Instance:
        if self._instance is None:
            raise BadValue("data", "was freed by trs_terminate")
        return self._instance

    def _accept(self, control: object) -> Control:
        if not isinstance(control, Control) or not self._open().accepts(control):
            raise BadType("control", f"must be a Control for {self._dtype}, like data")
        control = copy.copy(control)
        check_control(control, _SPELLING)
        return control

    def _unknowns(self) -> int:
        if "H" not in self._open().patterns:
            raise ValueError("trs_import must succeed first")
        return self._open().patterns["H"].rows

    def _import(self, name: str, rows: int, *given: Any, control: Control | None = None) -> None:
        """Check and take a pattern. That of H comes with the options."""
        with self._turn:
            instance = self._open()
            control = self._accept(control) if name == "H" else instance.control
            n = rows if name == "H" else self._unknowns()
            rows = n if name == "M" else rows
            pattern = read_pattern(name, given[0], rows, n, control.f_indexing, *given[1:])
            if name == "H":
                instance.reset(control)
            instance.take(pattern)

    def _reset(self, control: Control) -> None:
        with self._turn:
            self._open().reset(self._accept(control))

    def _information(self) -> Inform:
        with self._turn:
            return self._open().information()

    def _free(self) -> None:
        with self._turn:
            self._instance = None

    def _buffer(self, value: Any, name: str, size: int, output: bool = False) -> NDArray[Any]:
        if not isinstance(value, np.ndarray) or value.dtype != self._dtype:
            found = value.dtype if isinstance(value, np.ndarray) else type(value).__name__
            raise BadType(name, f"must be a NumPy array of dtype {self._dtype}, not {found}")
        if value.shape != (size,):
            raise BadValue(name, f"must have length {size}, not shape {value.shape}")
        if not ((flags := value.flags).c_contiguous and flags.aligned):
            raise BadValue(name, "must be contiguous and aligned: it is not copied")
        if output and not flags.writeable:
            raise BadValue(name, "must be writable, not read-only")
        _arguments.real_array(value, name)
        if not (output or is_finite(value)):
            raise NotFinite(name)
        return value

    def _values(self, value: Any, name: str) -> NDArray[Any]:
        pattern = self._open().patterns.get(name)
        if pattern is None:
            raise BadValue(
                f"{name}_val", f"was given, but trs_import_{name.lower()} was not called"
            )
        if pattern.scheme not in ("identity", "zero", "none"):
            if isinstance(value, np.ndarray) and value.size != pattern.entries:
                pattern.refuse_whole_matrix(value)
            value = self._buffer(value, f"{name}_val", pattern.entries)
        return pattern.expand(value, self._dtype)

    def _scalar(self, value: Any, name: str) -> float:
        number = _arguments.finite(value, name)
        if abs(number) > self._largest:
            raise BadValue(name, f"= {number} is not finite in {self._dtype}")
        return number

    def _solve(
        self, radius: Any, f: Any, c: Any, H_val: Any, x: Any, M_val: Any, A_val: Any, y: Any
    ) -> int:
        with self._turn:
            instance, n = self._open(), self._unknowns()
            radius, f = self._scalar(radius, "radius"), self._scalar(f, "f")
            c, x = self._buffer(c, "c", n), self._buffer(x, "x", n, output=True)
            H = self._values(H_val, "H")
            M = None if M_val is None else self._values(M_val, "M")
            A = None if A_val is None else self._values(A_val, "A")
            if y is not None and "A" in instance.patterns:
                y = self._buffer(y, "y", instance.patterns["A"].rows, output=True)
                if np.may_share_memory(x, y):
                    raise BadValue("x and y", "must not overlap")
            return instance.solve(radius, f, c, H, x, M, A, y)
