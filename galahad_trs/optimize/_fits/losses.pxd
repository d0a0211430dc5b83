cimport cython


@cython.final
cdef class Loss:
    cdef int kind
    cdef object function
    cdef double scale

    cdef double evaluate(self, int count, const double* r, double* slopes,
                         double* curvatures) except? -1
    cdef double call_function(self, int count, const double* r, double* slopes,
                              double* curvatures) except? -1
