"""Sparse LDL' in a fixed order, by left-looking supernodes.

SLS allocates for every front and calls BLAS for each in every solve. On the small fronts that most
sparse matrices mostly have, that takes several times as long as the arithmetic.
"""

cimport cython
from libc.math cimport fabs

from galahad_trs._galahad.library cimport subtract_product
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.vectors cimport add, dot, scale, subtract_columns, subtract_dots, zero


cdef enum:
    WIDEST = 128  # of a supernode: wide enough for dgemm, and wastes little above the diagonal
    NARROW = 12  # columns that are eliminated without dgemm
    LEAST_FOR_BLAS = 1500  # multiplications in an update, below which a call costs more
cdef double VANISHING = 1e-290  # the reciprocal of a smaller pivot could overflow


cdef int grow_tree(const Rows* pattern, const int* order, Tree* tree, Arena arena) except -1 nogil:
    """Find the elimination tree, renumber it so that each subtree is a range, and count the
    columns of L in nearly linear time, by the method of Gilbert, Ng and Peyton."""
    cdef int i, j, k, up, n = pattern.count
    cdef int* position = arena.ints(n)
    cdef int* parent = arena.ints(n, n)
    cdef int* link = arena.ints(<size_t>n + 1, n)
    for j in range(n):
        position[order[j]] = j
    for j in range(n):
        for k in range(pattern.start[order[j]], pattern.start[order[j] + 1]):
            i = position[pattern.column[k]]
            while i < j:
                up, link[i] = link[i], j
                if up == n:
                    parent[i] = j
                i = up

    cdef int* size = arena.ints(<size_t>n + 1, 1)
    cdef int* first = arena.ints(n)  # descendant of each column
    tree[0] = Tree(arena.ints(n), position, arena.ints(n), arena.ints(<size_t>n + 1), 0, 0)
    for j in range(n):
        size[parent[j]] += size[j]
    cdef int* number = arena.ints(<size_t>n + 1, n)
    for j in range(n - 1, -1, -1):  # link[p] is where the next child of p ends
        i = number[j] = link[parent[j]] - 1
        link[parent[j]] -= size[j]
        link[j], first[i] = i, i + 1 - size[j]
        tree.order[i], tree.parent[i], position[order[j]] = order[j], number[parent[j]], i

    # Row i of L is a subtree. Add 1 at each of its leaves, and take 1 where two branches meet.
    cdef int* count = tree.count
    cdef int* last_leaf = size
    cdef int* last_seen = number
    for j in range(n):
        link[j], last_leaf[j], last_seen[j] = j, -1, -1
    link[n] = n
    for j in range(n):
        count[j] += first[j] == j
        count[tree.parent[j]] -= 1
        for k in range(pattern.start[tree.order[j]], pattern.start[tree.order[j] + 1]):
            i = position[pattern.column[k]]
            if i > j:
                if first[j] > last_seen[i]:
                    count[j] += 1
                    if last_leaf[i] >= 0:
                        count[find_root(link, last_leaf[i])] -= 1
                    last_leaf[i] = j
                last_seen[i] = j
        link[j] = tree.parent[j]
    for j in range(n):
        count[tree.parent[j]] += count[j]
        tree.size += count[j]
        tree.flops += <double>count[j] * count[j]
    return 0


cdef inline bint is_worth_merging(int width, double stored, double needed) noexcept nogil:
    """A wider supernode is faster for each entry, which repays storing some zeros."""
    return width <= WIDEST and stored - needed <= stored * (
        0.4 if width <= 4 else 0.25 if width <= 16 else 0.1 if width <= 48 else 0.05)


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* place)

cdef int LOOK_AHEAD = 512  # entries of the factor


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
            while end < min(self.n, j + WIDEST) and tree.parent[end - 1] == end and (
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

    cdef int analyse(self, const Rows* pattern, const Tree* tree) except -1 nogil:
        cdef int i, k, s, n = pattern.count
        cdef size_t total = 0
        cdef Supernode* node
        self.arena.clear()
        self.n, self.size, self.tallest, self.D = n, 0, 0, NULL
        self.nodes = <Supernode*>self.arena.take(n, sizeof(Supernode))
        self.owner = self.arena.ints(<size_t>n + 1, n)
        self.group_columns(tree)
        for s in range(self.count):
            total += self.nodes[s].height
        cdef int* rows = <int*>self.arena.take(total, sizeof(int))
        cdef int* seen = self.arena.ints(self.count, -1)
        cdef int* above = self.arena.ints(self.count)
        cdef int** tail = <int**>self.arena.take(self.count, sizeof(int*))
        for s in range(self.count):
            node = self.nodes + s
            node.rows, tail[s], rows = rows, rows, rows + node.height
            above[s] = self.owner[tree.parent[node.first + node.width - 1]]
            self.size += <double>node.height * node.width
            self.tallest = max(self.tallest, node.height)
        for i in range(n):  # row i is in each supernode between those of its entries and its own
            for k in range(pattern.start[tree.order[i]], pattern.start[tree.order[i] + 1]):
                s = self.owner[tree.position[pattern.column[k]]]
                while s <= self.owner[i] and seen[s] != i:
                    seen[s], tail[s][0] = i, i
                    tail[s] += 1
                    s = above[s]
        self.waiting = seen
        return 0

    cdef int allocate(self) except -1 nogil:
        """Only once there is to be a factorization, since an analysis may advise against one."""
        cdef int s, widest = 0
        cdef double* L = self.arena.reals(<size_t>self.size)
        for s in range(self.count):
            self.nodes[s].L = L
            L += <size_t>self.nodes[s].height * self.nodes[s].width
            widest = max(widest, self.nodes[s].width)
        self.place, self.places = self.arena.ints(self.n), self.arena.ints(self.tallest)
        self.scaled = self.arena.reals(widest * widest)
        self.buffer = self.arena.reals(<size_t>self.tallest * widest)
        self.D = self.arena.reals(self.n)
        return 0

    cdef void enlist(self, int s) noexcept nogil:
        cdef Supernode* node = self.nodes + s
        cdef int target
        if node.reached < node.height:
            target = self.owner[node.rows[node.reached]]
            node.next, self.waiting[target] = self.waiting[target], s

    cdef int factorize(self, const Rows* matrix, const double* extra, const int* order,
                       const int* position, bint definite) except -1 nogil:
        """Factorize the matrix plus the diagonal `extra`. Return False at a pivot that vanishes,
        or that is negative though the matrix should be definite."""
        cdef int i, j, k, s, source, following
        cdef Supernode* node
        cdef double* column
        if self.D == NULL:
            self.allocate()
        for s in range(self.count):
            self.waiting[s] = -1
        for s in range(self.count):
            node = self.nodes + s
            if node.width > NARROW or s % 1024 == 1023:
                check_signals()
            zero(<size_t>node.height * node.width, node.L)
            for i in range(node.height):
                self.place[node.rows[i]] = i
            for j in range(node.first, node.first + node.width):
                column = node.L + <size_t>(j - node.first) * node.height
                for k in range(matrix.start[order[j]], matrix.start[order[j] + 1]):
                    i = position[matrix.column[k]]
                    if i >= j:
                        column[self.place[i]] = matrix.values[k]
                if extra != NULL:
                    column[j - node.first] += extra[order[j]]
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
        if end - begin > NARROW:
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
        cdef int i, j, s, width, below
        cdef size_t stride
        cdef const int* rows
        cdef const double* L
        cdef double* own
        cdef double* buffer = self.buffer
        cdef double a, b
        for s in range(self.count):
            width, stride, L = self.nodes[s].width, self.nodes[s].height, self.nodes[s].L
            own, rows, below = v + self.nodes[s].first, self.nodes[s].rows + width, stride - width
            for j in range(width - 1):
                add(width - j - 1, -own[j], L + j * (stride + 1) + 1, own + j + 1)
            L += width
            if width == 1:
                a = own[0]
                for i in range(below):
                    v[rows[i]] -= a * L[i]
            elif width == 2:
                a, b = own[0], own[1]
                for i in range(below):
                    v[rows[i]] -= a * L[i] + b * L[stride + i]
            else:
                zero(below, buffer)
                subtract_columns(below, width, L, stride, own, buffer)
                for i in range(below):
                    v[rows[i]] += buffer[i]
        for i in range(self.n):
            v[i] /= self.D[i]
        cdef const double* fetched = self.nodes[self.count - 1].L
        for s in range(self.count - 1, -1, -1):
            width, stride, L = self.nodes[s].width, self.nodes[s].height, self.nodes[s].L
            # Processors do not foresee a walk that goes down by supernodes and up within each.
            if fetched > L:
                fetched = L
            while fetched > self.nodes[0].L and L - fetched < LOOK_AHEAD:
                fetched -= 8
                prefetch(fetched)
            own, rows, below = v + self.nodes[s].first, self.nodes[s].rows + width, stride - width
            if width <= 3:
                for j in range(width):
                    a = 0
                    for i in range(below):
                        a += L[j * stride + width + i] * v[rows[i]]
                    own[j] -= a
            else:
                for i in range(below):
                    buffer[i] = v[rows[i]]
                subtract_dots(below, width, L + width, stride, buffer, own)
            for j in range(width - 2, -1, -1):
                own[j] -= dot(width - j - 1, L + j * (stride + 1) + 1, own + j + 1)
