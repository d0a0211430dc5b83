"""Does what cross_check.jl does, with the same C calls, on the library in the official wheel."""

import ctypes
import sys
from ctypes import byref, c_double, c_int, c_void_p
from importlib.metadata import files

ROOM = 1 << 16  # more bytes than either struct has; their fields are not read here

path = next(file for file in files("galahad-optrove") if "libgalahad_double" in file.name)
galahad = ctypes.CDLL(str(path.locate()))


def numbers(line: str) -> ctypes.Array[c_double] | None:
    values = [float(word) for word in line.split()]
    return (c_double * len(values))(*values) if values else None


for lines in zip(*[sys.stdin] * 5, strict=True):
    (radius,), c, H, M, A = map(numbers, lines)
    n, M_entries, A_entries = len(c), len(M or []), len(A or [])
    m, x, status = A_entries // n, (c_double * n)(), c_int()
    data, out = byref(c_void_p()), byref(status)
    control, inform = ctypes.create_string_buffer(ROOM), ctypes.create_string_buffer(ROOM)
    galahad.trs_initialize(data, control, out)
    galahad.trs_import(control, data, out, n, b"dense", len(H), None, None, None)
    if M:
        galahad.trs_import_m(data, out, n, b"dense", M_entries, None, None, None)
    if A:
        galahad.trs_import_a(data, out, m, b"dense", A_entries, None, None, None)
    problem = c_double(radius), c_double(0), c, len(H), H, x, M_entries, M, m, A_entries, A, None
    galahad.trs_solve_problem(data, out, n, *problem)
    print("answer", status.value, *x)
    galahad.trs_information(data, inform, out)
    galahad.trs_terminate(data, control, inform)
