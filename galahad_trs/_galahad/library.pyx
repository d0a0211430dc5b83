"""The one module that links GALAHAD and holds the BLAS table. The rest call it by library.pxd."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memset

from galahad_trs._galahad cimport declarations as c
from galahad_trs._galahad.runtime cimport Arena, address, check_signals, out_of_memory

STATUSES = {"ill conditioned": ILL_CONDITIONED, "limit reached": LIMIT_REACHED}

# TRS's iteration converges at least quadratically, so full accuracy costs one more step.
cdef double BOUNDARY_TOLERANCE = 1e-14
cdef double VANISHING_PIVOT = 1e-150  # SLS's default, machine epsilon, would hide real pivots
cdef int ORDER_AS_GIVEN = 8, THRESHOLD_PIVOTING = 1, ONE = 1
cdef int PANEL = 64  # columns; dgemm runs at nearly full speed on so many

# If a signal handler raises, its exception stays set until GALAHAD has returned.
c.interrupt_hook = <int (*)() noexcept nogil>check_signals


cdef int raise_if_fatal(int status) except -1 nogil:
    if c.take_interrupt():
        return -1
    return out_of_memory() if status == NO_MEMORY else 0


@cython.final
cdef class TRS:
    """GALAHAD's C interface to TRS, in either precision."""

    def __cinit__(self, bint single):
        cdef int status
        control = bytearray(sizeof(c.trs_control_type_s) if single else sizeof(c.trs_control_type))
        self.single = single
        if single:
            c.trs_initialize_s(&self.data, <void*><char*>control, &status)
        else:
            c.trs_initialize(&self.data, <void*><char*>control, &status)
        self.defaults = bytes(control)

    def __dealloc__(self):
        cdef c.trs_control_type control  # large enough for either precision
        cdef c.trs_inform_type inform
        cdef int status
        if self.data != NULL:
            memset(&control, 0, sizeof(control))
            if self.single:
                c.trs_information_s(&self.data, <void*>&inform, &status)
            else:
                c.trs_information(&self.data, &inform, &status)
            if self.single:
                c.trs_terminate_s(&self.data, <void*>&control, <void*>&inform)
            else:
                c.trs_terminate(&self.data, &control, &inform)

    cdef int import_pattern(self, char matrix, void* control, int rows, char* storage,
                            int entries, int* row, int* column) except -1:
        cdef int status
        if matrix == b"H":
            if self.single:
                c.trs_import_s(
                    control, &self.data, &status, rows, storage, entries, row, column, NULL)
            else:
                c.trs_import(
                    control, &self.data, &status, rows, storage, entries, row, column, NULL)
        elif matrix == b"M":
            (c.trs_import_m_s if self.single else c.trs_import_m)(
                &self.data, &status, rows, storage, entries, row, column, NULL)
        else:
            (c.trs_import_a_s if self.single else c.trs_import_a)(
                &self.data, &status, rows, storage, entries, row, column, NULL)
        return raise_if_fatal(status)

    cdef void reset_control(self, void* control) noexcept:
        cdef int status
        if self.single:
            c.trs_reset_control_s(control, &self.data, &status)
        else:
            c.trs_reset_control(control, &self.data, &status)

    cdef int solve(self, double radius, double f, tuple arrays) except? -1:
        """Return the status. The arrays are c, H, x, M, A and y; the last three may be None."""
        cdef int status
        cdef int size[6]
        cdef void* at[6]
        for i, array in enumerate(arrays):
            at[i], size[i] = address(array), 0 if array is None else len(array)
        with nogil:
            earlier = c.set_timing(True)
            if self.single:
                c.trs_solve_problem_s(&self.data, &status, size[0], <float>radius, <float>f, at[0],
                                      size[1], at[1], at[2], size[3], at[3],
                                      size[5], size[4], at[4], at[5])
            else:
                c.trs_solve_problem(&self.data, &status, size[0], radius, f, at[0],
                                    size[1], at[1], at[2], size[3], at[3],
                                    size[5], size[4], at[4], at[5])
            c.set_timing(earlier)
            c.flush_fortran_output()
        raise_if_fatal(SOLVED)  # the caller gets every status, but not an interrupt
        return status

    cdef bytes information(self):
        cdef int status
        inform = bytearray(
            sizeof(c.trs_inform_type_s) if self.single else sizeof(c.trs_inform_type))
        if self.single:
            c.trs_information_s(&self.data, <void*><char*>inform, &status)
        else:
            c.trs_information(&self.data, <void*><char*>inform, &status)
        return bytes(inform)


@cython.final
cdef class DiagonalTRS:
    """TRS's solver for a diagonal H."""

    def __cinit__(self):
        self.work = c.new_diagonal_work(BOUNDARY_TOLERANCE)
        if self.work == NULL:
            out_of_memory()

    def __dealloc__(self):
        c.free_diagonal_work(self.work)

    cdef double solve(self, int n, const double* g, const double* d, double* x) noexcept nogil:
        """Minimize g'x + x' diag(d) x / 2 on the unit ball, and return the multiplier."""
        return c.solve_diagonal(self.work, n, g, d, x)


cdef void terminate_sls(void** data) noexcept nogil:
    cdef c.sls_control_type control
    cdef c.sls_inform_type inform
    cdef int status
    if data[0] != NULL:
        memset(&control, 0, sizeof(control))
        c.sls_information(data, &inform, &status)
        c.sls_terminate(data, &control, &inform)
        data[0] = NULL


@cython.final
cdef class SLS:
    """SLS's sparse LDL' with threshold pivoting, of a matrix that is already ordered."""

    def __dealloc__(self):
        terminate_sls(&self.data)

    cdef void release(self) noexcept nogil:
        terminate_sls(&self.data)

    cdef int analyse(self, int n, int entries, int* row, int* column) except -1 nogil:
        cdef c.sls_control_type control
        cdef int status
        self.release()
        self.n, self.entries = n, entries
        c.sls_initialize("slblt", &self.data, &control, &status)
        control.ordering, control.pivot_control = ORDER_AS_GIVEN, THRESHOLD_PIVOTING
        control.absolute_pivot_tolerance, control.max_iterative_refinements = VANISHING_PIVOT, 0
        c.sls_analyse_matrix(&control, &self.data, &status, n, "coordinate", entries, row, column,
                             NULL)
        if status != SOLVED:  # the pattern is valid, so only memory can be lacking
            out_of_memory()
        return 0

    cdef int factorize(self, double* values, int negative) except -1 nogil:
        """Return whether the matrix has so many negative eigenvalues, and no zero one."""
        cdef c.sls_inform_type inform
        cdef int status, ignored
        c.sls_factorize_matrix(&self.data, &status, self.entries, values)
        raise_if_fatal(status)
        c.sls_information(&self.data, &inform, &ignored)
        return (status == SOLVED and inform.rank == self.n
                and inform.negative_eigenvalues == negative)

    cdef int solve(self, double* v) except -1 nogil:
        cdef int status
        c.sls_solve_system(&self.data, &status, self.n, v)
        return raise_if_fatal(status)


cdef int order_by_amd(int n, int* start, int* degree, int* neighbours, int used, int room,
                      int* order, int* work) except -1 nogil:
    c.minimum_degree(n, start, degree, neighbours, used, room, order, work)
    return raise_if_fatal(SOLVED)


cdef int order_by_metis(int n, int* start, int* neighbours, int* order,
                        int* position) except -1 nogil:
    return raise_if_fatal(c.nested_dissection(n, start, neighbours, order, position))


cdef void expect_flops(double flops) noexcept nogil:
    """Of the job that this thread's next calls are part of, or 0. A large one gets many threads."""
    c.expect_flops(flops)


cdef void subtract_product(int m, int n, int k, const double* a, int lda, const double* b, int ldb,
                           double keep, double* to, int ldc) noexcept nogil:
    """to = keep * to - a b', which is m x n."""
    cdef double minus_one = -1
    c.dgemm_("N", "T", &m, &n, &k, &minus_one, a, &lda, b, &ldb, &keep, to, &ldc)


cdef void subtract_plain_product(const char* transposed, int m, int n, int k, const double* a,
                                 int lda, const double* b, int ldb, double* to,
                                 int ldc) noexcept nogil:
    """to -= ab, which is m x n; or a'b, if `transposed` is "T"."""
    cdef double minus_one = -1, one = 1
    c.dgemm_(transposed, "N", &m, &n, &k, &minus_one, a, &lda, b, &ldb, &one, to, &ldc)


cdef void gram_matrix(int m, int n, const double* a, double* to) noexcept nogil:
    """Write the lower triangle of a'a, where a is m x n, in panels that skip most of the rest."""
    cdef double one = 1, nothing = 0
    cdef int first = 0, width, height
    cdef const double* panel
    while first < n:
        height, width, panel = n - first, min(PANEL, n - first), a + <size_t>first * m
        c.dgemm_("T", "N", &height, &width, &m, &one, panel, &m, panel, &m, &nothing,
                 to + first * (<size_t>n + 1), &n)
        first += width


cdef void blas_symmetric_product(int n, const double* a, const double* x,
                                 double* to) noexcept nogil:
    cdef double one = 1, nothing = 0
    c.dsymv_("L", &n, &one, a, &n, x, &ONE, &nothing, to, &ONE)


cdef void solve_triangular(const char* triangle, const char* transposed, int n, const double* a,
                           int lda, double* x) noexcept nogil:
    if n > 0:
        c.dtrsv_(triangle, transposed, "N", &n, a, &lda, x, &ONE)


cdef bint lapack_cholesky(int n, double* a, int lda) noexcept nogil:
    cdef int info = 0
    if n > 0:
        c.dpotrf_("L", &n, a, &lda, &info)
    return info == 0


cdef void divide_both_sides(int n, double* a, double* factor) noexcept nogil:
    """Overwrite a with L^-1 a L^-T."""
    cdef int info = 0
    c.dsygst_(&ONE, "L", &n, a, &n, factor, &n, &info)


cdef void divide_rows(int m, int n, double* a, const double* factor) noexcept nogil:
    """Overwrite a with a L^-T."""
    cdef double one = 1
    c.dtrsm_("R", "L", "T", "N", &m, &n, &one, factor, &n, a, &m)


cdef int qr(int m, int n, double* a, int lda, int* pivots, double* tau,
            Arena arena) except -1 nogil:
    """With the columns pivoted, unless `pivots` is NULL. Those count from 1."""
    cdef int info = 0, room = 3 * n + 3 + LAPACK_BLOCK * (min(m, n) + 2)
    if min(m, n) == 0:
        return 0
    cdef double* work = arena.reals(room)
    if pivots == NULL:
        c.dgeqrf_(&m, &n, a, &lda, tau, work, &room, &info)
    else:
        memset(pivots, 0, n * sizeof(int))
        c.dgeqp3_(&m, &n, a, &lda, pivots, tau, work, &room, &info)
    return 0


cdef void lapack_tridiagonalize(int n, double* a, double* diagonal, double* subdiagonal,
                                double* tau, double* work, int room) noexcept nogil:
    cdef int info = 0
    c.dsytrd_("L", &n, a, &n, diagonal, subdiagonal, tau, work, &room, &info)


cdef list routine_names():
    """The names in the table (blas_table.h in the overlay)."""
    names = []
    while c.blas_entries[len(names)].name != NULL:
        names.append(c.blas_entries[len(names)].name.decode())
    return names


BLAS_ROUTINES = routine_names()


def bind_blas(dict routines):
    """Take, by name, each routine's address and the mask of its 64-bit integer arguments."""
    cdef c.blas_binding* tuned
    cdef double entry = 1
    for i, name in enumerate(BLAS_ROUTINES):
        if name in routines:
            tuned = c.blas_entries[<int>i].tuned
            tuned.wide = routines[name][1]
            tuned.routine = <void*><size_t>routines[name][0]
    # OpenBLAS takes its work buffer at first use and cannot report failure, so use it now.
    lapack_cholesky(1, &entry, 1)


cdef extern from "Python.h" nogil:
    void* PyGILState_GetThisThreadState()

# The stable ABI lacks the functions that list Python's threads, so they are found at run time.
ctypedef void* (*Link)(void*) noexcept nogil
cdef Link interpreter_of, first_thread, next_thread


cdef int is_only_thread() noexcept nogil:
    """It reads only this thread's state and the interpreter's, so it needs no GIL."""
    cdef void* state = PyGILState_GetThisThreadState()
    if state == NULL:
        return False
    return first_thread(interpreter_of(state)) == state and next_thread(state) == NULL


def bind_thread_count(size_t getter, size_t setter, size_t interpreter, size_t first,
                      size_t following):
    """Take the addresses of OpenBLAS's functions for its number of threads, and of Python's for its
    list of threads."""
    global interpreter_of, first_thread, next_thread
    interpreter_of, first_thread, next_thread = <Link>interpreter, <Link>first, <Link>following
    c.bind_thread_count(<int (*)() noexcept nogil>getter, <void (*)(int) noexcept nogil>setter,
                        is_only_thread)


def hold_one_thread(double flops):
    """Before starting threads of our own, whose jobs have so many flops. Give the result to
    `release_threads` once they have ended."""
    return c.hold_one_thread(flops)


def release_threads(int threads):
    c.release_threads(threads)


def open_capsule(capsule):
    """The address of a routine that a Cython module exports, and its C signature."""
    cdef const char* signature = PyCapsule_GetName(capsule)
    return <size_t>PyCapsule_GetPointer(capsule, signature), signature
