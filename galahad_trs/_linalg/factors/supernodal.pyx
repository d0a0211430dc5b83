"""Sparse LDL' in a fixed order, by left-looking supernodes.

SLS allocates for every front and calls BLAS for each in every solve. On the small fronts that most
sparse matrices mostly have, that takes several times as long as the arithmetic.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from galahad_trs._galahad.library cimport subtract_product
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.factors.elimination cimport Tree
from galahad_trs._linalg.vectors cimport prefetch, scale, subtract_columns, zero


cdef extern from "supernode_kernels.h" nogil:
    enum: OVERRUN
    void solve_forward(int count, const Supernode* nodes, double* v, double* buffer)
    void solve_backward(int count, const Supernode* nodes, double* v, double* buffer)

cdef enum:
    WIDEST_SUPERNODE = 128  # wide enough for dgemm, and wastes little above the diagonal
    NARROW_SUPERNODE = 12  # columns that are eliminated without dgemm
    LEAST_FOR_BLAS = 1500  # multiplications in an update, below which a call costs more
    LOOK_AHEAD = 32  # entries of the matrix, which are read in no regular order
cdef double VANISHING = 1e-290  # the reciprocal of a smaller pivot could overflow


cdef void* duplicate(const void* array, size_t count, size_t size, Arena arena) except NULL nogil:
    return memcpy(arena.take(count, size), array, count * size)


cdef inline bint is_worth_merging(int width, double stored, double needed) noexcept nogil:
    """A wider supernode is faster for each entry, which repays storing some zeros."""
    return width <= WIDEST_SUPERNODE and stored - needed <= stored * (
        0.4 if width <= 4 else 0.25 if width <= 16 else 0.1 if width <= 48 else 0.05)


@cython.final
cdef class Supernodal:
    def __cinit__(self):
        self.arena = Arena()

    cdef void group_columns(self, const Tree* tree) noexcept nogil:
        cdef int end, width, height, j = 0
        cdef double needed = 0, more
        cdef Supernode* node = NULL
        self.count = 0
        while j < self.n:
            end, more = j + 1, tree.count[j]  # columns j to end have the same rows
            while end < min(self.n, j + WIDEST_SUPERNODE) and tree.parent[end - 1] == end and (
                    tree.count[end - 1] == tree.count[end] + 1):
                end, more = end + 1, more + tree.count[end]
            width = end - (j if node == NULL else node.first)
            height = width + tree.count[end - 1] - 1
            if node == NULL or tree.parent[j - 1] != j or not is_worth_merging(
                    width, width * (height - (width - 1) / 2.0), needed + more):
                node, needed = self.nodes + self.count, 0
                node.first = j
                self.count += 1
            needed += more
            node.width = end - node.first
            node.height = node.width + tree.count[end - 1] - 1
            while j < end:
                self.owner[j], j = self.count - 1, j + 1

    cdef int analyse(self, const Tree* tree) except -1 nogil:
        cdef int s, n = tree.later.count
        self.arena.clear()
        self.n, self.D = n, NULL
        self.nodes = <Supernode*>self.arena.take(n, sizeof(Supernode))
        self.owner = self.arena.ints(<size_t>n + 1, n)
        self.place = self.arena.ints(n)
        self.group_columns(tree)
        self.size = self.tallest = self.row_count = 0
        for s in range(self.count):
            self.row_count += self.nodes[s].height
            self.size += <double>self.nodes[s].height * self.nodes[s].width
            self.tallest = max(self.tallest, self.nodes[s].height)
        self.list_rows(tree)
        return self.list_moves(tree)

    cdef int list_rows(self, const Tree* tree) except -1 nogil:
        """Row i is in each supernode between those of its entries and its own."""
        cdef int i, k, s, own
        cdef const int* owner = self.owner
        cdef int* rows = <int*>self.arena.take(self.row_count, sizeof(int))
        cdef int* seen = self.arena.ints(self.count, -1)
        cdef int* above = self.arena.ints(self.count)
        cdef int** tail = <int**>self.arena.take(self.count, sizeof(int*))
        self.rows = rows
        for s in range(self.count):
            self.nodes[s].rows = tail[s] = rows
            rows += self.nodes[s].height
            above[s] = owner[tree.parent[self.nodes[s].first + self.nodes[s].width - 1]]
        for i in range(self.n):
            own = owner[i]
            seen[own] = tail[own][0] = i
            tail[own] += 1
            for k in range(tree.earlier.start[tree.turn[i]], tree.earlier.start[tree.turn[i] + 1]):
                s = owner[tree.earlier.column[k]]
                while seen[s] != i:
                    seen[s] = tail[s][0] = i
                    tail[s] += 1
                    s = above[s]
        return 0

    cdef int list_moves(self, const Tree* tree) except -1 nogil:
        cdef int i, j, k, s, offset
        cdef Supernode* node
        self.move_count = tree.later.start[self.n] + <size_t>LOOK_AHEAD
        self.moves = <Move*>self.arena.take(self.move_count, sizeof(Move))
        cdef Move* move = self.moves
        for s in range(self.count):
            node = self.nodes + s
            node.entries = 0
            for i in range(node.height):
                self.place[node.rows[i]] = i
            for j in range(node.width):
                i = tree.turn[node.first + j]
                offset = j * node.height
                for k in range(tree.later.start[i], tree.later.start[i + 1]):
                    move[0] = Move(tree.entry[k], offset + self.place[tree.later.column[k]])
                    move += 1
                node.entries += tree.later.start[i + 1] - tree.later.start[i]
        for k in range(LOOK_AHEAD):
            move[k] = Move(0, 0)
        return 0

    cdef int copy_analysis(self, Supernodal other) except -1 nogil:
        cdef int s
        self.arena.clear()
        self.n, self.D = other.n, NULL
        self.count, self.tallest, self.size = other.count, other.tallest, other.size
        self.row_count, self.move_count = other.row_count, other.move_count
        self.nodes = <Supernode*>duplicate(other.nodes, self.count, sizeof(Supernode), self.arena)
        self.owner = <int*>duplicate(other.owner, self.n, sizeof(int), self.arena)
        self.place = self.arena.ints(self.n)
        self.rows = <int*>duplicate(other.rows, self.row_count, sizeof(int), self.arena)
        self.moves = <Move*>duplicate(other.moves, self.move_count, sizeof(Move), self.arena)
        for s in range(self.count):
            self.nodes[s].rows = self.rows + (other.nodes[s].rows - other.rows)
        return 0

    cdef int allocate(self) except -1 nogil:
        """Only once there is to be a factorization, since an analysis may advise against one."""
        cdef int s, widest = 0
        cdef double* L = self.arena.reals(<size_t>self.size + OVERRUN)
        for s in range(self.count):
            self.nodes[s].L = L
            L += <size_t>self.nodes[s].height * self.nodes[s].width
            widest = max(widest, self.nodes[s].width)
        zero(OVERRUN, L)
        self.waiting, self.places = self.arena.ints(self.count), self.arena.ints(self.tallest)
        self.scaled = self.arena.reals(widest * widest)
        self.buffer = self.arena.reals(<size_t>self.tallest * widest + OVERRUN)
        self.D = self.arena.reals(self.n)
        return 0

    cdef void enlist(self, int s) noexcept nogil:
        cdef Supernode* node = self.nodes + s
        cdef int target
        if node.reached < node.height:
            target = self.owner[node.rows[node.reached]]
            node.next, self.waiting[target] = self.waiting[target], s

    cdef int factorize(self, const double* values, const double* extra, const int* order,
                       bint definite) except -1 nogil:
        """Factorize the matrix with these values, plus the diagonal `extra`. Return False at a
        pivot that vanishes, or that is negative though the matrix should be definite."""
        cdef int i, j, k, s, source, following
        cdef Supernode* node
        cdef const Move* move = self.moves
        if self.D == NULL:
            self.allocate()
        for s in range(self.count):
            self.waiting[s] = -1
        for s in range(self.count):
            node = self.nodes + s
            if node.width > NARROW_SUPERNODE or s % 1024 == 1023:
                check_signals()
            zero(<size_t>node.height * node.width, node.L)
            for i in range(node.height):
                self.place[node.rows[i]] = i
            for k in range(node.entries):
                prefetch(values + move[k + LOOK_AHEAD].source)
                node.L[move[k].target] = values[move[k].source]
            move += node.entries
            if extra != NULL:
                for j in range(node.width):
                    node.L[j * (node.height + 1)] += extra[order[node.first + j]]
            source = self.waiting[s]
            while source >= 0:
                following = self.nodes[source].next
                self.update(self.nodes + source, node)
                self.enlist(source)
                source = following
            if not self.eliminate(node, 0, node.width, definite):
                return False
            node.reached = node.width
            self.enlist(s)
        return True

    cdef void update(self, Supernode* source, Supernode* target) noexcept nogil:
        """Take from the target what the source's columns contribute to it."""
        cdef int i, j, p, columns = 0, width = source.width, rows = source.height - source.reached
        cdef size_t stride = source.height
        cdef const int* numbers = source.rows + source.reached
        cdef const double* L = source.L + source.reached
        cdef const double* D = self.D + source.first
        cdef int* places = self.places
        cdef double* buffer = self.buffer
        cdef double* scaled = self.scaled
        cdef double* to
        cdef double a, b, c
        for i in range(rows):
            places[i] = self.place[numbers[i]]
        while columns < rows and places[columns] < target.width:
            columns += 1
        source.reached += columns

        if width >= 4 and columns >= 3 and <size_t>width * columns * rows >= LEAST_FOR_BLAS:
            for p in range(width):
                for j in range(columns):
                    scaled[p * columns + j] = L[p * stride + j] * D[p]
            if places[rows - 1] - places[0] == rows - 1:  # no gaps, so nothing to scatter
                subtract_product(rows, columns, width, L, stride, scaled, columns, 1,
                                 target.L + places[0] * (<size_t>target.height + 1), target.height)
                return
            subtract_product(rows, columns, width, L, stride, scaled, columns, 0, buffer, rows)
            for j in range(columns):
                to = target.L + <size_t>places[j] * target.height
                for i in range(j, rows):
                    to[places[i]] += buffer[i]
                buffer += rows
            return
        for j in range(columns):
            to = target.L + <size_t>places[j] * target.height
            a = L[j] * D[0]
            if width == 1:
                for i in range(j, rows):
                    to[places[i]] -= a * L[i]
            elif width == 2:
                b = L[stride + j] * D[1]
                for i in range(j, rows):
                    to[places[i]] -= a * L[i] + b * L[stride + i]
            elif width == 3:
                b, c = L[stride + j] * D[1], L[2 * stride + j] * D[2]
                for i in range(j, rows):
                    to[places[i]] -= a * L[i] + b * L[stride + i] + c * L[2 * stride + i]
            else:
                for p in range(width):
                    scaled[p] = L[p * stride + j] * D[p]
                zero(rows - j, buffer + j)
                subtract_columns(rows - j, width, L + j, stride, scaled, buffer + j)
                for i in range(j, rows):
                    to[places[i]] += buffer[i]

    cdef bint eliminate(self, Supernode* node, int begin, int end, bint definite) noexcept nogil:
        """Factorize these columns of a supernode, halving them until they are few."""
        cdef int j, p, middle = (begin + end) // 2, height = node.height
        cdef size_t stride = height
        cdef double* L = node.L
        cdef double* D = self.D + node.first
        if end - begin > NARROW_SUPERNODE:
            if not self.eliminate(node, begin, middle, definite):
                return False
            for p in range(begin, middle):
                for j in range(middle, end):
                    self.scaled[(p - begin) * (end - middle) + j - middle] = (
                        L[p * stride + j] * D[p])
            subtract_product(height - middle, end - middle, middle - begin,
                             L + begin * stride + middle, height, self.scaled, end - middle, 1,
                             L + middle * (stride + 1), height)
            return self.eliminate(node, middle, end, definite)
        for j in range(begin, end):
            if j > begin:
                for p in range(begin, j):
                    self.scaled[p - begin] = L[p * stride + j] * D[p]
                subtract_columns(height - j, j - begin, L + begin * stride + j, stride,
                                 self.scaled, L + j * (stride + 1))
            D[j] = L[j * (stride + 1)]
            if not VANISHING < (D[j] if definite else fabs(D[j])) < 1 / VANISHING:
                return False
            scale(height - j - 1, 1 / D[j], L + j * (stride + 1) + 1)
        return True

    cdef void solve(self, double* v) noexcept nogil:
        """Overwrite v, which is in the order of elimination."""
        cdef int i
        solve_forward(self.count, self.nodes, v, self.buffer)
        for i in range(self.n):
            v[i] /= self.D[i]
        solve_backward(self.count, self.nodes, v, self.buffer)

    cdef void solve_forward(self, double* v) noexcept nogil:
        solve_forward(self.count, self.nodes, v, self.buffer)

    cdef void solve_backward(self, double* v) noexcept nogil:
        solve_backward(self.count, self.nodes, v, self.buffer)
