cimport cython


cdef enum Fault:  # the class of error
    BAD_VALUE
    NOT_FINITE
    NOT_SYMMETRIC
    UNBOUNDED


cdef struct Block:
    Block* before
    size_t size
    char* data


cdef void* address(array) except? NULL
cdef double* plain_vector(value, Py_ssize_t length) except? NULL
cdef int refuse(const char* name, const char* cause, Fault fault=*) except -1 with gil
cdef bint fits_in_memory(double size) except -1 nogil
cdef int out_of_memory() except -1 with gil
cdef int too_large() except -1 nogil
cdef int check_signals() except -1 nogil


@cython.final
cdef class Arena:
    cdef Block* last
    cdef Block* spare  # those that were in use before the last `clear`
    cdef void* pool
    cdef size_t used

    cdef void* take(self, size_t count, size_t size) except NULL nogil
    cdef double* reals(self, size_t count) except NULL nogil
    cdef int* ints(self, size_t count, int fill=*) except NULL nogil
    cdef void clear(self) noexcept nogil
    cdef void exchange(self, Arena other) noexcept nogil
    cdef Block* reuse(self, size_t size) noexcept nogil
