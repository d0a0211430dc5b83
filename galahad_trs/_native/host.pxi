# The extension's dealings with the interpreter: buffers, memory, errors and Ctrl-C.

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef extern from "<time.h>" nogil:
    struct timespec:
        long tv_sec, tv_nsec
    int timespec_get(timespec* now, int base)
    enum: TIME_UTC

cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* As NumPy does: page faults on fresh memory are otherwise a fifth of a large solve. */
    static void prefer_huge_pages(void *block, size_t size) {
    #ifdef MADV_HUGEPAGE
      if (size >= 1 << 22) madvise((void *)((size_t)block & ~(size_t)4095), size, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages(void* block, size_t size)


cdef void* address(array) except? NULL:
    """The data of a contiguous array that the caller keeps alive, or NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef int refuse(const char* name, const char* cause) except -1 with gil:
    raise ValueError(f"{name.decode()} {cause.decode()}")


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("not enough memory for a problem of this size")


cdef int too_large() except -1 nogil:
    return refuse("the problem", "has too many entries for 32-bit indices")


@cython.final
@cython.internal
cdef class Arena:
    """Memory that is freed all at once, and needs no GIL."""

    cdef void* last

    cdef void* take(self, size_t count, size_t size) except NULL nogil:
        # BLAS kernels may round differently at other alignments, so fix it at a cache line.
        cdef void** block = NULL
        if count < <size_t>PY_SSIZE_T_MAX // size:
            block = <void**>malloc(count * size + sizeof(void*) + 64)
        if block == NULL:
            out_of_memory()
        prefer_huge_pages(block, count * size)
        block[0] = self.last
        self.last = block
        return <void*>((<size_t>(block + 1) + 63) & ~<size_t>63)

    cdef double* reals(self, size_t count) except NULL nogil:
        return <double*>self.take(count, sizeof(double))

    cdef int* ints(self, size_t count, int fill=0) except NULL nogil:
        cdef int* block = <int*>self.take(count, sizeof(int))
        cdef size_t i
        for i in range(count):
            block[i] = fill
        return block

    cdef void clear(self) noexcept nogil:
        cdef void* block
        while self.last != NULL:
            block, self.last = self.last, (<void**>self.last)[0]
            free(block)

    def __dealloc__(self):
        self.clear()


@cython.final
cdef class Turn:
    """A lock that refuses to deadlock when a signal handler calls back into its holder."""

    cdef object lock
    cdef bint held

    def __cinit__(self):
        self.lock = threading.RLock()

    def __enter__(self):
        self.lock.acquire()
        if self.held:
            self.lock.release()
            raise RuntimeError("this solver is already in the middle of a call in this thread")
        self.held = True

    def __exit__(self, kind, error, traceback):
        self.held = False
        self.lock.release()


# Taking the GIL can cost a whole switch interval, so look for Ctrl-C only this often.
cdef double POLL_SECONDS = 0.05
cdef unsigned long main_thread = threading.main_thread().ident
cdef double last_poll = 0


cdef int check_signals() except -1 nogil:
    """Run Python's signal handlers, now and then. Only the main thread has any."""
    global last_poll
    cdef timespec now
    if PyThread_get_thread_ident() != main_thread:
        return 0
    timespec_get(&now, TIME_UTC)
    cdef double seconds = now.tv_sec + 1e-9 * now.tv_nsec
    if fabs(seconds - last_poll) < POLL_SECONDS:
        return 0
    last_poll = seconds
    with gil:
        return PyErr_CheckSignals()


# TRS calls this one. The exception stays set while Fortran returns INTERRUPTED.
interrupt_hook = <int (*)() noexcept nogil>check_signals


cdef int raise_if_fatal(int status) except -1 nogil:
    if status == NO_MEMORY:
        out_of_memory()
    return -1 if status == INTERRUPTED else 0
