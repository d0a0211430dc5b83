"""Checks a caller's matrix as it copies it to the engine's own layout."""

from libc.limits cimport INT_MAX
from libc.math cimport fabs, isnan, sqrt
from libc.stdio cimport snprintf
from libc.string cimport memcpy

from galahad_trs._galahad.runtime cimport NOT_FINITE, NOT_SYMMETRIC, Arena, address, refuse
from galahad_trs._linalg.given_update cimport GivenUpdate, read_update
from galahad_trs._linalg.low_rank cimport LowRank, measure_update, new_update, update_column
from galahad_trs._linalg.rows cimport (
    Rows, allocate_rows, check_rows, compress, count_up, next_column, transpose
)
from galahad_trs._linalg.symmetric cimport (
    ABSENT, DENSE, DIAGONAL, OPERATOR, SPARSE, Symmetric, column_of, get_diagonal, largest_entry,
    padded_square
)
from galahad_trs._linalg.vectors cimport (
    copy, copy_scaled, exponent_of, largest, power_of_two, scale, scale_by_power, symmetric_part,
    zero
)

LAYOUTS = {"dense": DENSE, "sparse": SPARSE, "diagonal": DIAGONAL, "operator": OPERATOR}
TRIANGLES = {None: WHOLE, "lower": LOWER, "upper": UPPER}
PACKED_TRIANGLE = PACKED

# Finite differences leave asymmetry of up to about this fraction of the largest entry.
cdef double ASYMMETRY_LIMIT = 1e-4
# Opposite a triangle of zeros, an entry this large relative to its own diagonal ones is not noise.
cdef double LONE_ENTRY_LIMIT = 1e-3
cdef enum:
    TILE = 32  # rows read together, so that the transposed reads stay in cache
    LEAST_EXPONENT = -998

cdef struct Lopsidedness:
    double asymmetry  # the largest difference between an entry and its mirror image
    bint above, below  # whether each strict triangle has a nonzero entry


cdef OperandView absent() noexcept nogil:
    return OperandView(ABSENT, WHOLE, Rows(0, NULL, NULL, NULL), NULL)


cdef OperandView view_of(const Symmetric* S) noexcept nogil:
    """Of a matrix that has been read, to be read again."""
    if S.layout == ABSENT:
        return absent()
    return OperandView(S.layout, UPPER if S.layout == DENSE else WHOLE, S.rows, S.update)


cdef OperandView borrow(operand) except *:
    """Point at the arrays of an _arguments.Operand, or of None."""
    if operand is None:
        return absent()
    cdef tuple fields = <tuple>operand
    cdef OperandView result = OperandView(
        fields[0], fields[1], Rows(fields[2], NULL, NULL, NULL), NULL)
    if result.layout != OPERATOR:
        result.rows.values = <double*>address(fields[3])
    if result.layout == SPARSE:
        result.rows.start, result.rows.column = <int*>address(fields[4]), <int*>address(fields[5])
    if fields[6] is not None:
        result.update = &(<GivenUpdate?>fields[6]).view
    return result


cdef bint is_given_diagonal(const OperandView* given) noexcept nogil:
    """Of a symmetric matrix whose pattern has been checked. No matrix is the identity."""
    cdef size_t i, j, n = given.rows.count
    if given.update != NULL:
        return False
    if given.layout == SPARSE:
        for i in range(n):
            for j in range(<size_t>given.rows.start[i], <size_t>given.rows.start[i + 1]):
                if given.rows.values[j] != 0 and is_read(given, i, given.rows.column[j]):
                    return False
    if given.layout == DENSE:
        for i in range(n):
            for j in range(n):
                if given.rows.values[i * n + j] != 0 and is_read(given, i, j):
                    return False
    return True


def is_diagonal_operand(operand):
    cdef OperandView given = borrow(operand)
    if given.layout == SPARSE:
        check_rows(&given.rows, given.rows.count, "M")
    return is_given_diagonal(&given)


cdef inline bint is_read(const OperandView* given, size_t i, size_t j) noexcept nogil:
    """Whether an entry is off the diagonal, and in the triangle that counts."""
    return i != j and given.triangle != (UPPER if i > j else LOWER)


cdef int refuse_not_finite(const char* name) except -1 nogil:
    return refuse(name, "must be finite, but holds NaN or infinity", NOT_FINITE)


cdef inline int even_exponent(double size) noexcept nogil:
    """An exponent whose half is exact, with 2**-exponent a normal number."""
    return max(LEAST_EXPONENT, min(-LEAST_EXPONENT, exponent_of(size))) & ~1


cdef inline bint stands_out(double entry, double first, double second, double size) noexcept nogil:
    """Whether an entry is above noise, relative to the diagonal entries of its row and column."""
    first, second = fabs(first), fabs(second)
    return fabs(entry) > LONE_ENTRY_LIMIT * (
        sqrt(first) * sqrt(second) or max(first, second) or ASYMMETRY_LIMIT * size)


cdef int check_symmetry(const Symmetric* S, Lopsidedness found, double size, const char* name,
                        Arena scratch) except -1 nogil:
    """S is the symmetric part, so it holds half of each entry that was opposite a zero."""
    cdef bint wrong = found.asymmetry > ASYMMETRY_LIMIT * size
    cdef int i, j, k, n = S.rows.count
    cdef double* d
    if found.above != found.below:
        d = scratch.reals(n)
        get_diagonal(S, d)
        for i in range(n):
            if S.layout == DENSE:
                for j in range(i + 1, n):
                    wrong |= stands_out(2 * column_of(S, i)[j], d[i], d[j], size)
            else:
                for k in range(S.rows.start[i], S.rows.start[i + 1]):
                    j = S.rows.column[k]
                    wrong |= j > i and stands_out(2 * S.rows.values[k], d[i], d[j], size)
    if wrong:
        refuse(name, 'is not symmetric; to read one triangle only, solve and Solver take '
                     'triangle="lower" or triangle="upper"', NOT_SYMMETRIC)
    return 0


cdef double copy_triangle(const OperandView* given, size_t n, double* to) noexcept nogil:
    """To the lower triangle by columns. Return the largest magnitude, or NaN."""
    cdef size_t i, j, tile, end
    cdef const double* a = given.rows.values
    cdef double size = 0, part
    for tile in range((n + TILE - 1) // TILE):
        end = min(n, (tile + 1) * TILE)
        for j in range(end):
            for i in range(max(j, tile * TILE), end):
                to[j * n + i] = a[j * n + i if given.triangle == UPPER else
                                  i * n + j if given.triangle == LOWER else i * (i + 1) // 2 + j]
    for j in range(n):
        part = largest(n - j, to + j * (n + 1))
        size = max(size, part) + 0 * (size + part)
    return size


cdef int read_dense(const OperandView* given, const char* name, Symmetric* S, int* exponent,
                    Arena arena, Arena scratch) except -1 nogil:
    cdef size_t i, n = S.rows.count
    cdef const double* a = given.rows.values
    cdef Lopsidedness found = Lopsidedness(0, False, False)
    S.layout, S.rows.values = DENSE, arena.reals(2 * padded_square(n))
    cdef double size = (symmetric_part(n, a, S.rows.values, &found.asymmetry)
                        if given.triangle == WHOLE else copy_triangle(given, n, S.rows.values))
    if isnan(size):
        refuse_not_finite(name)
    if found.asymmetry > 0:
        for i in range(n):
            found.above = found.above or largest(n - i - 1, a + i * n + i + 1) > 0
            found.below = found.below or largest(i, a + i * n) > 0
    check_symmetry(S, found, size, name, scratch)
    exponent[0] = even_exponent(size)
    if exponent[0] != 0:
        for i in range(n):
            scale(n - i, power_of_two(-exponent[0]), column_of(S, i) + i)
    return 0


cdef int copy_if_symmetric(const Rows* rows, Rows* to, Lopsidedness* found,
                           Arena scratch) except -1 nogil:
    """The common case, in one pass: a symmetric pattern with every diagonal entry, no duplicate,
    and ascending columns. Return False if it is not that."""
    cdef int i, j, k, t, n = rows.count
    cdef int* unmatched = scratch.ints(n)  # in each row, the next entry right of the diagonal
    cdef double value, mirrored
    for i in range(n):
        k = rows.start[i]
        while k < rows.start[i + 1] and rows.column[k] < i:
            j = rows.column[k]
            t = unmatched[j]
            if t == rows.start[j + 1] or rows.column[t] != i or (
                    k > rows.start[i] and rows.column[k - 1] == j):
                return False
            value, mirrored = rows.values[k], rows.values[t]
            found.below, found.above = found.below | (value != 0), found.above | (mirrored != 0)
            if value != mirrored:
                found.asymmetry = max(found.asymmetry, fabs(value - mirrored))
                value = value / 2 + mirrored / 2
            to.values[k] = to.values[t] = value
            unmatched[j], k = t + 1, k + 1
        if k == rows.start[i + 1] or rows.column[k] != i:
            return False
        to.values[k], unmatched[i] = rows.values[k], k + 1
    for i in range(n):
        if unmatched[i] != rows.start[i + 1]:
            return False
    memcpy(to.start, rows.start, (<size_t>n + 1) * sizeof(int))
    memcpy(to.column, rows.column, <size_t>rows.start[n] * sizeof(int))
    return True


cdef void merge_with_transpose(const Rows* rows, const Rows* flipped, Triangle triangle, Rows* to,
                               Lopsidedness* found) noexcept nogil:
    """The general case, in which duplicates add up."""
    cdef int i, j, k, t, at = 0
    cdef bint seen, seen_flipped, own_side
    cdef double value, mirrored
    for i in range(rows.count):
        k, t, j = rows.start[i], flipped.start[i], -1
        while True:
            j = min(next_column(rows, i, k), next_column(flipped, i, t), i if j < i else INT_MAX)
            if j == INT_MAX:
                break
            value = mirrored = 0
            seen = seen_flipped = False
            while next_column(rows, i, k) == j:
                value, seen, k = value + rows.values[k], True, k + 1
            while next_column(flipped, i, t) == j:
                mirrored, seen_flipped, t = mirrored + flipped.values[t], True, t + 1
            if triangle == WHOLE:
                found.below |= j < i and value != 0
                found.above |= j > i and value != 0
                found.asymmetry = max(found.asymmetry, fabs(value - mirrored))
                value = value if value == mirrored else value / 2 + mirrored / 2
            else:
                own_side = (j <= i) == (triangle == LOWER)
                value = value if own_side else mirrored
                if j != i and not (seen if own_side else seen_flipped):
                    continue
            to.column[at], to.values[at] = j, value
            at += 1
        to.start[i + 1] = at


cdef int read_sparse(Rows rows, Triangle triangle, const char* name, Symmetric* S, int* exponent,
                     Arena arena, Arena scratch) except -1 nogil:
    cdef int n = rows.count
    cdef Rows flipped
    cdef Lopsidedness found = Lopsidedness(0, False, False)
    if not check_rows(&rows, n, name):
        transpose(rows, n, &rows, scratch)
        triangle = WHOLE if triangle == WHOLE else LOWER if triangle == UPPER else UPPER
    S.layout = SPARSE
    allocate_rows(&S.rows, n, 2 * <size_t>rows.start[n] + n, arena)
    if triangle != WHOLE or not copy_if_symmetric(&rows, &S.rows, &found, scratch):
        found = Lopsidedness(0, False, False)
        transpose(rows, n, &flipped, scratch)
        merge_with_transpose(&rows, &flipped, triangle, &S.rows, &found)
    cdef double size = largest(S.rows.start[n], S.rows.values)
    if isnan(size):
        refuse_not_finite(name)
    check_symmetry(S, found, size, name, scratch)
    exponent[0] = even_exponent(size)
    scale_by_power(S.rows.start[n], -exponent[0], S.rows.values)
    return 0


cdef int read_diagonal(const double* values, const char* name, Symmetric* S, int* exponent,
                       Arena arena) except -1 nogil:
    cdef int n = S.rows.count
    cdef double size = largest(n, values)
    if isnan(size):
        refuse_not_finite(name)
    S.layout, S.is_diagonal, exponent[0] = SPARSE, True, even_exponent(size)
    S.rows.start = S.rows.column = <int*>arena.take(<size_t>n + 1, sizeof(int))
    S.rows.values = arena.reals(n)
    count_up(n, S.rows.start)
    S.rows.start[n] = n
    copy_scaled(n, power_of_two(-exponent[0]), values, S.rows.values)
    return 0


cdef bint is_diagonal(const Symmetric* S) noexcept nogil:
    cdef int i, k, n = S.rows.count
    for i in range(n):
        if S.layout == DENSE:
            if largest(n - i - 1, column_of(S, i) + i + 1) > 0:
                return False
        else:
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                if S.rows.column[k] != i and S.rows.values[k] != 0:
                    return False
    return True


cdef int read_base(const OperandView* given, size_t few, const char* name, Symmetric* S,
                   int* exponent, Arena arena, Arena scratch) except -1 nogil:
    cdef Rows rows = given.rows
    cdef int n = rows.count
    S.rows.count, S.update = n, NULL
    if given.layout == DIAGONAL:
        return read_diagonal(rows.values, name, S, exponent, arena)
    if given.layout == DENSE and (few == 0 or given.triangle == PACKED
                                  or not compress(n, n, rows.values, few, &rows, scratch)):
        scratch.clear()
        read_dense(given, name, S, exponent, arena, scratch)
    else:
        read_sparse(rows, given.triangle, name, S, exponent, arena, scratch)
    scratch.clear()
    S.is_diagonal = is_diagonal(S)
    return 0


cdef void scale_base(Symmetric* S, int exponent) noexcept nogil:
    cdef int j, n = S.rows.count
    if S.layout == SPARSE:
        scale_by_power(S.rows.start[n], exponent, S.rows.values)
        return
    for j in range(n):
        scale_by_power(n - j, exponent, column_of(S, j) + j)


cdef int fill_zero_pivots(Symmetric* S, Arena arena, Arena scratch) except -1 nogil:
    """A sparse base is factorized without pivoting, so a zero on its diagonal can spoil the factor
    at every shift. If the sum is definite, there are no more of those than the update has columns.
    Each then gains the size of the update there, which one more column takes away again."""
    cdef const LowRank* old = S.update
    cdef int i, j, k, count = 0, n = S.rows.count
    cdef int* places = scratch.ints(old.rank)
    for i in range(n):
        for k in range(S.rows.start[i], S.rows.start[i + 1]):
            if S.rows.values[k] == 0 and S.rows.column[k] == i and old.sizes[i] > 0:
                if count == old.rank:
                    return 0
                places[count], count = k, count + 1
    if count == 0:
        return 0
    cdef LowRank* update = new_update(n, old.rank + count, arena)
    copy(<size_t>n * old.rank, old.columns, update.columns)
    copy(old.rank, old.weights, update.weights)
    zero(<size_t>n * count, update_column(update, old.rank))
    for j in range(count):
        i = S.rows.column[places[j]]
        S.rows.values[places[j]], update.weights[old.rank + j] = old.sizes[i], -1
        update_column(update, old.rank + j)[i] = sqrt(old.sizes[i])
    update.diagonal, update.sizes, update.work = old.diagonal, old.sizes, arena.reals(update.rank)
    measure_update(update)
    S.update = update
    return 0


cdef int read_symmetric(const OperandView* given, size_t few, const char* name, Symmetric* S,
                        int* exponent, Arena arena, Arena scratch) except -1 nogil:
    """Check a caller's matrix, and fill S so that it is S * 2**exponent. A dense array with no
    more than `few` nonzeros becomes sparse."""
    cdef char base_name[64]
    if given.update == NULL:
        return read_base(given, few, name, S, exponent, arena, scratch)
    snprintf(base_name, sizeof(base_name), "%s.base", name)
    read_base(given, few, base_name, S, exponent, arena, scratch)
    cdef int common = exponent[0] if largest_entry(S) > 0 else LEAST_EXPONENT
    S.update = read_update(given.update, name, &common, arena, scratch)
    if S.update != NULL:
        scale_base(S, exponent[0] - common)
        S.is_diagonal, exponent[0] = False, common
        if S.layout == SPARSE and S.update.rank < S.rows.count:
            fill_zero_pivots(S, arena, scratch)
    scratch.clear()
    return 0
