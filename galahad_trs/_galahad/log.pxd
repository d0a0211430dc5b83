cpdef int follow_logger() except -1
cdef int note(const char* format, ...) except -1 nogil
