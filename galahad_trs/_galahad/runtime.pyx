"""What native code needs of the interpreter: buffers, memory, errors and Ctrl-C."""

cimport cython
from cpython.buffer cimport (
    PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
)
from cpython.exc cimport PyErr_CheckSignals
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport free, malloc

import contextlib
import os
import threading

import numpy as np

from galahad_trs._errors import BadValue, NotFinite, NotSymmetric, Unbounded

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
    #include <unistd.h>
    #endif
    /* Page faults on fresh memory are otherwise a quarter of a large solve. So, as NumPy does, ask
       for huge pages. Start at a page boundary, so that adjacent blocks can share one. */
    static void prefer_huge_pages(void *data, size_t size) {
    #if defined(MADV_HUGEPAGE) && !defined(__SANITIZE_ADDRESS__)
      size_t offset = (size_t)data % getpagesize();
      if (size >= 1 << 21) madvise((char *)data - offset, size + offset, MADV_HUGEPAGE);
    #endif
    }
    static int can_allocate(size_t size) {
      void *volatile block = malloc(size); /* volatile, or the compiler assumes success */
      const int success = block != NULL;
      free(block);
      return success;
    }
    /* AddressSanitizer sees the ends of an array only if it has a block to itself. */
    #ifdef __SANITIZE_ADDRESS__
    enum { POOL_SIZE = 0 };
    #else
    enum { POOL_SIZE = 1 << 16 };
    #endif
    """
    void prefer_huge_pages(void* data, size_t size)
    bint can_allocate(size_t size)
    enum: POOL_SIZE

cdef size_t MOST_SPARE = 48  # pools: 3 MB, which holds a matrix of order 400 and its factor
cdef double ALWAYS_FITS = 1e8  # bytes, for which asking would cost more than failing


cdef void* address(array) except? NULL:
    """The data of a contiguous array that the caller keeps alive, or NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef object ndarray = np.ndarray, float64 = np.dtype(np.float64)


cpdef bint is_plain(value, tuple shape) except -1:
    """Whether this is a float64 array of that shape, which native code can take as it is."""
    cdef Py_buffer view
    if type(value) is not ndarray or value.dtype is not float64:
        return False
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    cdef bint plain = (view.ndim == len(shape) and PyBuffer_IsContiguous(&view, b"C")
                       and <size_t>view.buf % sizeof(double) == 0)
    if plain:
        for i in range(view.ndim):
            plain = plain and view.shape[i] == <Py_ssize_t>shape[i]
    PyBuffer_Release(&view)
    return plain


cdef double* plain_vector(value, Py_ssize_t length) except? NULL:
    """The data of such a vector, or NULL if the value is not one."""
    return <double*>address(value) if is_plain(value, (length,)) else NULL


def is_finite(array):
    """Of a contiguous float32 or float64 array, in a tenth of NumPy's time if it is short."""
    cdef const char* data = <char*>address(array)
    cdef Py_ssize_t i, count = array.size
    cdef uint64_t carries = 0  # adding 1 to an exponent of all ones carries into the sign
    if array.itemsize == sizeof(double):
        for i in range(count):
            carries |= ((<uint64_t*>data)[i] & 0x7FFULL << 52) + (1ULL << 52)
    else:
        for i in range(count):
            carries |= ((<uint64_t>(<uint32_t*>data)[i] & 0xFFULL << 23) + (1ULL << 23)) << 32
    return carries >> 63 == 0


cdef int refuse(const char* name, const char* cause, Fault fault=BAD_VALUE) except -1 with gil:
    raise (BadValue, NotFinite, NotSymmetric, Unbounded)[<int>fault](name.decode(), cause.decode())


cdef double installed_memory() except -1 with gil:
    """In bytes: that of the machine, or of the container. Windows tells by refusing to allocate."""
    limits = [PY_SSIZE_T_MAX]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError), open(f"/sys/fs/cgroup/{name}", "rb") as file:
            limits.append(int(file.read()))
    return min(limits)


cdef bint fits_in_memory(double size) except -1 nogil:
    """Whether so many bytes could be had and used. No page of them is touched."""
    if size < ALWAYS_FITS:
        return True
    return size < installed_memory() and can_allocate(<size_t>size)


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("not enough memory for a problem of this size")


cdef int too_large() except -1 nogil:
    return refuse("the problem", "has too many entries for 32-bit indices")


cdef inline char* aligned(void* place) noexcept nogil:
    # BLAS kernels may round differently at other alignments, so fix it at a cache line.
    return <char*>((<size_t>place + 63) & ~<size_t>63)


cdef Block* new_block(size_t size) except NULL nogil:
    cdef Block* block = <Block*>malloc(sizeof(Block) + 64 + size)
    if block == NULL:
        out_of_memory()
    block.size, block.data = size, aligned(block + 1)
    prefer_huge_pages(block, sizeof(Block) + 64 + size)
    return block


cdef void free_blocks(Block** last) noexcept nogil:
    cdef Block* block
    while last[0] != NULL:
        block, last[0] = last[0], last[0].before
        free(block)


@cython.final
cdef class Arena:
    """Memory that is freed all at once, and needs no GIL. Small arrays share a pool that is kept,
    since malloc would otherwise be a third of a small solve. So are larger ones, up to a limit,
    since fresh pages would be a third of a middling one."""

    cdef void* take(self, size_t count, size_t size) except NULL nogil:
        cdef char* place
        if count >= <size_t>PY_SSIZE_T_MAX // 64:
            out_of_memory()
        size *= count
        if self.used + size < POOL_SIZE:
            if self.pool == NULL:
                self.pool = malloc(POOL_SIZE + 64)
            if self.pool != NULL:
                place = aligned(self.pool) + self.used
                self.used += (size + 63) & ~<size_t>63
                return place
        cdef Block* block = self.reuse(size)
        if block == NULL:
            block = new_block(size)
        block.before, self.last = self.last, block
        return block.data

    cdef Block* reuse(self, size_t size) noexcept nogil:
        """Arrays tend to be asked for again in the same order, so only the first spare is tried."""
        cdef Block* block = self.spare
        if block == NULL or not size <= block.size <= 2 * size:
            free_blocks(&self.spare)
            return NULL
        self.spare = block.before
        return block

    cdef double* reals(self, size_t count) except NULL nogil:
        return <double*>self.take(count, sizeof(double))

    cdef int* ints(self, size_t count, int fill=0) except NULL nogil:
        cdef int* block = <int*>self.take(count, sizeof(int))
        cdef size_t i
        for i in range(count):
            block[i] = fill
        return block

    cdef void clear(self) noexcept nogil:
        cdef Block* block = self.last
        cdef size_t total = 0
        self.used = 0
        if block == NULL:
            return
        while block != NULL:
            total, block = total + block.size, block.before
        free_blocks(&self.spare)
        if total > MOST_SPARE * POOL_SIZE:
            free_blocks(&self.last)
        while self.last != NULL:
            block, self.last = self.last, self.last.before
            block.before, self.spare = self.spare, block

    cdef void exchange(self, Arena other) noexcept nogil:
        """Swap the memory that the two arenas have in use."""
        self.last, other.last = other.last, self.last
        self.pool, other.pool = other.pool, self.pool
        self.used, other.used = other.used, self.used

    def __dealloc__(self):
        free_blocks(&self.last)
        free_blocks(&self.spare)
        free(self.pool)


@cython.final
cdef class Turn:
    """A lock that raises where it would deadlock: when a signal handler calls back into its holder,
    and in a child process that was forked while another thread held it."""

    cdef object lock
    cdef bint held
    cdef int forks

    def __cinit__(self):
        self.lock, self.forks = threading.RLock(), forks

    def __enter__(self):
        if self.forks != forks:
            if not self.lock.acquire(False):
                raise RuntimeError("another thread was using this solver when the process forked; "
                                   "make a new one in the child")
            self.forks = forks
            self.lock.release()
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
cdef int forks = 0  # between the first process and this one


def _enter_child():
    """The thread that forks is the main one of the child."""
    global main_thread, forks
    main_thread, forks = PyThread_get_thread_ident(), forks + 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_enter_child)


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
