cdef extern from *:
    """
    #ifndef HAS_POSTCONDITIONS
    #define HAS_POSTCONDITIONS 0
    #endif
    """
    enum: HAS_POSTCONDITIONS  # only a debug build has them


cpdef int follow_logger() except -1
cdef int note(const char* format, ...) except -1 nogil
cdef int ensure(bint holds, const char* condition) except -1 nogil
