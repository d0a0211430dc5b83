"""The log of the engine's decisions, and its postconditions, for code that runs without the GIL."""

import logging

cdef extern from "<stdio.h>" nogil:
    """
    #include <stdarg.h>
    """
    ctypedef struct va_list:
        pass
    void va_start(va_list arguments, const char* last)
    void va_end(va_list arguments)
    int vsnprintf(char* to, size_t size, const char* format, va_list arguments)

logger = logging.getLogger("galahad_trs")
cdef object is_enabled_for = logger.isEnabledFor, DEBUG = logging.DEBUG
cdef bint is_on = False


cpdef int follow_logger() except -1:
    """Each entry to the engine asks the logger once, so that a line that is off costs no GIL."""
    global is_on
    is_on = is_enabled_for(DEBUG)
    return 0


cdef int note(const char* format, ...) except -1 nogil:
    """Log a line, which is formatted as by printf."""
    cdef va_list arguments
    cdef char line[400]
    if not is_on:
        return 0
    va_start(arguments, format)
    vsnprintf(line, sizeof(line), format, arguments)
    va_end(arguments)
    with gil:
        logger.debug(line.decode("ascii", "replace"))
    return 0


cdef int ensure(bint holds, const char* condition) except -1 nogil:
    if not holds:
        with gil:
            raise AssertionError(f"it does not hold that {condition.decode()}")
    return 0
