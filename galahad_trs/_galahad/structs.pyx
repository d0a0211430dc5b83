"""GALAHAD's control and inform structs as classes, which fields.toml lists, and a TRS handle."""

cimport cython
from libc.float cimport DBL_MAX, FLT_MAX
from libc.math cimport isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from galahad_trs._galahad.library cimport TRS
from galahad_trs._galahad.runtime cimport address

import numpy as np

from galahad_trs._errors import BadType, BadValue

cdef extern from "galahad_c.h":
    """
    struct layout { size_t offset[2], size[2]; };  /* in double, then in single precision */
    #define PLACE(T, first, member) (offsetof(struct T, member) - offsetof(struct T, first))
    #define SIZE(T, member) sizeof(((struct T *)0)->member)
    #define LAYOUT(T, first, member) \\
      {{PLACE(T, first, member), PLACE(T##_s, first, member)}, \\
       {SIZE(T, member), SIZE(T##_s, member)}}
    """
    struct layout:
        size_t offset[2]
        size_t size[2]
    const layout* layouts

STANDARD_OUTPUT = 6


def is_single(dtype):
    """Whether dtype names the single-precision build; any but the two built is an error."""
    try:
        dtype = np.dtype(dtype)
    except (TypeError, ValueError):
        dtype = repr(dtype)
    if isinstance(dtype, str) or dtype not in (np.float32, np.float64):
        raise BadType("dtype", f"must be float32 or float64, not {dtype}")
    return dtype == np.float32


def restore_struct(cls, bint single, bytes contents):
    cdef Struct struct = cls.__new__(cls)
    struct.owner = bytearray(contents)
    struct.data, struct.size, struct.single = struct.owner, len(contents), single
    return struct


cdef class Struct:
    """The bytes of a C struct. A nested struct is a view into its parent."""

    cdef bytearray owner
    cdef char* data
    cdef size_t size
    cdef bint single

    def __init__(self, dtype=np.float64):
        if not isinstance(self, (Control, Inform)):
            raise BadType(type(self).__name__, "exists only within a Control or an Inform")
        handle = Handle(is_single(dtype))
        cdef Struct fresh = handle.defaults if isinstance(self, Control) else handle.information()
        self.owner, self.data, self.size = fresh.owner, fresh.data, fresh.size
        self.single = fresh.single

    def __reduce__(self):
        return restore_struct, (type(self), self.single, self.data[:self.size])

    def _dtype(self):
        return np.float32 if self.single else np.float64

    def _bytes(self):
        return self.data[:self.size]

    def __copy__(self):
        return restore_struct(type(self), self.single, self.data[:self.size])

    def __eq__(self, other):
        if type(other) is not type(self):
            return NotImplemented
        return self.single == (<Struct>other).single and repr(self) == repr(other)

    def __repr__(self):
        lines = []
        for name in self._fields:
            value = getattr(self, name)
            text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
            lines.append(f"    {name}={text},".replace("\n", "\n    "))
        return "\n".join([f"{type(self).__name__}(", *lines, ")"])


@cython.final
cdef class Field:
    cdef readonly str name, keyword
    cdef readonly size_t size
    cdef readonly object kind
    cdef layout place
    cdef bint writable
    cdef dict __dict__

    def __init__(self, name, int index, kind, writable, doc, keyword=None):
        self.name, self.kind, self.writable, self.keyword = name, kind, writable, keyword
        self.place = layouts[index]
        self.size = self.place.size[0]
        self.__doc__ = doc

    cdef char* locate(self, Struct struct) except NULL:
        if struct.data == NULL:
            raise TypeError(f"this {type(struct).__name__} was never initialized")
        return struct.data + self.place.offset[struct.single]

    def __get__(self, instance, owner):
        if instance is None:
            return self
        cdef Struct struct = <Struct?>instance, inner
        cdef char* at = self.locate(struct)
        cdef size_t size = self.place.size[struct.single]
        if self.kind == "bool":
            return at[0] != 0
        if self.kind in ("int", "unit"):
            return (<int*>at)[0] if size == 4 else (<int64_t*>at)[0]
        if self.kind == "real":
            return (<float*>at)[0] if size == 4 else (<double*>at)[0]
        if self.kind == "str":
            return at[:size].partition(b"\0")[0].decode(errors="replace").rstrip()
        if self.kind == "history":
            real = np.float32 if struct.single else np.float64
            pairs = np.frombuffer(at[:size], [(("lambda_", "lambda"), real), ("x_norm", real)])
            return pairs[:instance.len_history].view(np.recarray)
        inner = self.kind.__new__(self.kind)
        inner.owner, inner.data, inner.size, inner.single = struct.owner, at, size, struct.single
        return inner

    def __set__(self, Struct struct not None, value):
        if not self.writable:
            raise AttributeError(f"{self.name} is read-only: an Inform is a snapshot")
        cdef char* at = self.locate(struct)
        cdef size_t size = self.place.size[struct.single]
        if self.kind == "bool":
            if not isinstance(value, (int, np.bool_, np.integer)) or value not in (0, 1):
                raise BadType(self.name, f"must be True or False, not {value!r}")
            at[0] = bool(value)
        elif self.kind in ("int", "unit"):
            self.set_integer(at, size, value)
        elif self.kind == "real":
            self.set_real(at, size, value)
        elif self.kind == "str":
            self.set_text(at, size, value)
        elif type(value) is self.kind and (<Struct>value).size == size:
            memmove(at, (<Struct>value).data, size)
        else:
            raise BadType(self.name, f"must be a {self.kind.__name__} of the same precision")

    cdef set_integer(self, char* at, size_t size, value):
        if not isinstance(value, (int, np.integer)):
            raise BadType(self.name, f"must be an integer, not {value!r}")
        if int(value).bit_length() >= 8 * size:
            raise BadValue(self.name, f"must fit in {8 * size} bits, not be {value}")
        if self.kind == "unit" and value > 0 and value != STANDARD_OUTPUT:
            raise BadValue(
                self.name, f"= {value} is not an open output unit: "
                f"use {STANDARD_OUTPUT} for standard output, or 0 for none"
            )
        if size == 4:
            (<int*>at)[0] = value
        else:
            (<int64_t*>at)[0] = value

    cdef set_real(self, char* at, size_t size, value):
        if not isinstance(value, (int, float, np.integer, np.floating)):
            raise BadType(self.name, f"must be a real number, not {value!r}")
        cdef double number = value, limit = FLT_MAX if size == 4 else DBL_MAX
        if isnan(number):
            raise BadValue(self.name, "must not be NaN")
        number = max(-limit, min(limit, number))
        if size == 4:
            (<float*>at)[0] = <float>number
        else:
            (<double*>at)[0] = number

    cdef set_text(self, char* at, size_t size, value):
        if not isinstance(value, str):
            raise BadType(self.name, f"must be a string, not {value!r}")
        cdef bytes text = value.rstrip(" ").encode()
        if <size_t>len(text) >= size or b"\0" in text:
            raise BadValue(self.name, f"is too long or holds a NUL: at most {size - 1} bytes")
        # GALAHAD copies the text over its default without clearing that, so pad with blanks.
        text = text.ljust(size - 1) + b"\0"
        memcpy(at, <char*>text, size)


@cython.final
cdef class Handle:
    """One instance of TRS in either precision. capi checks every argument before it gets here."""

    cdef TRS trs
    cdef readonly Struct defaults

    def __cinit__(self, bint single):
        self.trs = TRS(single)
        self.defaults = restore_struct(Control, single, self.trs.defaults)

    def accepts(self, Struct control not None):
        return control.data != NULL and control.single == self.defaults.single

    def import_pattern(self, str matrix, int rows, bytes storage, row, column,
                       Struct control not None):
        self.trs.import_pattern(ord(matrix), control.data, rows, storage,
                                0 if row is None else len(row),
                                <int*>address(row), <int*>address(column))

    def reset_control(self, Struct control not None):
        self.trs.reset_control(control.data)

    def solve(self, double radius, double f, c, H, x, M, A, y):
        return self.trs.solve(radius, f, (c, H, x, M, A, y))

    def information(self):
        return restore_struct(Inform, self.defaults.single, self.trs.information())


include "struct_classes.pxi"
