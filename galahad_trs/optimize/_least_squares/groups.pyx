"""Groups the columns of a sparse Jacobian, so that one evaluation serves each group."""

from libc.stdint cimport uint64_t

from galahad_trs._galahad.runtime cimport address, check_signals

import numpy as np


def group_columns(start, row, int rows):
    """For each column, the first group in which it shares no row with another. The pattern is by
    columns, in 32-bit indices. Each pass over it fills 64 groups."""
    cdef const int* starts = <int*>address(start)
    cdef const int* in_row = <int*>address(row)
    cdef int j, k, bit, first = 0, n = len(start) - 1, left = n
    groups, bits = np.full(n, -1, np.intc), np.empty(rows, np.uint64)
    cdef int* group = <int*>address(groups)
    cdef uint64_t* taken = <uint64_t*>address(bits)  # for each row, a bit for each group
    cdef uint64_t barred
    while left > 0:
        check_signals()
        bits[:] = 0
        for j in range(n):
            if group[j] >= 0:
                continue
            barred, bit = 0, 0
            for k in range(starts[j], starts[j + 1]):
                barred |= taken[in_row[k]]
            while bit < 64 and barred >> bit & 1:
                bit += 1
            if bit < 64:
                group[j], left = first + bit, left - 1
                for k in range(starts[j], starts[j + 1]):
                    taken[in_row[k]] |= <uint64_t>1 << bit
        first += 64
    return groups
