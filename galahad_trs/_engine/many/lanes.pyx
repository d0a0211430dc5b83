"""Small dense problems in a ball, one in each lane of a vector. lanes_body.h has the method."""

cimport cython

cimport galahad_trs._linalg.rounding  # no-cython-lint: the kernels use its constants
from galahad_trs._engine.many.task cimport Task
from galahad_trs._galahad.runtime cimport Arena


cdef extern from "_engine/many/lanes.h" nogil:
    enum: LARGEST_IN_LANES

    ctypedef struct LaneShape:
        int n, m, has_M, equality

    int vector_width()
    size_t room_for_lanes(int n, int width)
    void solve_lanes(int width, const LaneShape* shape, Task* tasks, double* room)

WIDTH = vector_width()  # tests lower it, to run the kernels of other processors


def fit_in_lanes(n, m):
    """Whether problems with so many unknowns and rows of A do."""
    return m < n <= LARGEST_IN_LANES


@cython.final
cdef class Lanes:
    """The work space for problems of one shape, which must fit. Not for two threads at once."""

    def __cinit__(self, int n, int m, bint has_M, bint equality):
        self.n, self.m, self.has_M, self.equality = n, m, has_M, equality
        self.width, self.arena = WIDTH, Arena()
        self.room = self.arena.reals(room_for_lanes(n, self.width))

    cdef void solve(self, int count, Task* tasks) noexcept nogil:
        """There is room for `width` tasks, of which at least one is given."""
        cdef LaneShape shape = LaneShape(self.n, self.m, self.has_M, self.equality)
        cdef int lane
        for lane in range(count, self.width):
            tasks[lane] = tasks[0]
        solve_lanes(self.width, &shape, tasks, self.room)
