"""What native code needs of the interpreter: buffers, memory, errors and Ctrl-C."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport fabs
from libc.stdlib cimport free, malloc

import os
import threading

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
    /* AddressSanitizer sees the ends of an array only if it has a block to itself. */
    #ifdef __SANITIZE_ADDRESS__
    enum { POOL_SIZE = 0 };
    #else
    enum { POOL_SIZE = 1 << 16 };
    #endif
    """
    void prefer_huge_pages(void* block, size_t size)
    enum: POOL_SIZE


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


cdef inline char* aligned(void* place) noexcept nogil:
    # BLAS kernels may round differently at other alignments, so fix it at a cache line.
    return <char*>((<size_t>place + 63) & ~<size_t>63)


@cython.final
cdef class Arena:
    """Memory that is freed all at once, and needs no GIL. Small arrays share a pool that is kept,
    since malloc would otherwise be a third of a small solve."""

    cdef void* take(self, size_t count, size_t size) except NULL nogil:
        cdef void** block = NULL
        if count >= <size_t>PY_SSIZE_T_MAX // 64:
            out_of_memory()
        size *= count
        if self.used + size < POOL_SIZE:
            if self.pool == NULL:
                self.pool = malloc(POOL_SIZE + 64)
            if self.pool != NULL:
                block = <void**>(aligned(self.pool) + self.used)
                self.used += (size + 63) & ~<size_t>63
                return block
        block = <void**>malloc(size + sizeof(void*) + 64)
        if block == NULL:
            out_of_memory()
        prefer_huge_pages(block, size)
        block[0] = self.last
        self.last = block
        return aligned(block + 1)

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
        self.used = 0
        while self.last != NULL:
            block, self.last = self.last, (<void**>self.last)[0]
            free(block)

    def __dealloc__(self):
        self.clear()
        free(self.pool)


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


def _adopt_main_thread():
    """The thread that forks is the main one of the child."""
    global main_thread
    main_thread = PyThread_get_thread_ident()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_adopt_main_thread)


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
