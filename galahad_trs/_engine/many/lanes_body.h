/* The method of lanes.h, for vectors of WIDTH numbers: scale the problem, remove M by its Cholesky
   factor and A by reflections, make H tridiagonal, find the multiplier by Moré and Sorensen's
   iteration, and test the step. Matrices are stored by rows, with n numbers in each. */
typedef double NUMBER __attribute__((vector_size(8 * WIDTH)));
typedef int64_t TRUTH __attribute__((vector_size(8 * WIDTH)));
#define ZERO ((NUMBER){0})
#define EACH_LANE _Pragma("GCC unroll 8") for (int lane = 0; lane < WIDTH; lane++)

INLINE NUMBER CHOOSE(TRUTH condition, NUMBER a, NUMBER b) {
  return (NUMBER)((condition & (TRUTH)a) | (~condition & (TRUTH)b));
}

INLINE NUMBER LARGER(NUMBER a, NUMBER b) { return CHOOSE(a > b, a, b); }

INLINE NUMBER ROOT(NUMBER a) {
  NUMBER root;
  _Pragma("omp simd") for (int lane = 0; lane < WIDTH; lane++) root[lane] = sqrt(a[lane]);
  return root;
}

INLINE int NAMED(any)(TRUTH condition) {
  int64_t bits = 0;
  EACH_LANE bits |= condition[lane];
  return bits != 0;
}

INLINE NUMBER NAMED(dot)(int n, const NUMBER *a, const NUMBER *b) {
  NUMBER sum = ZERO;
  for (int i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
}

INLINE NUMBER NAMED(largest)(int n, const NUMBER *a) {
  NUMBER size = ZERO;
  for (int i = 0; i < n; i++) size = LARGER(size, ABS(a[i]));
  return size;
}

/* The product of a matrix, whose strides are given, with x, and its componentwise magnitude. */
INLINE void NAMED(multiply_with_terms)(int rows, int columns, const NUMBER *a, int down, int across,
                                       const NUMBER *x, NUMBER *to, NUMBER *terms) {
  for (int i = 0; i < rows; i++) {
    NUMBER sum = ZERO, size = ZERO;
    for (int j = 0; j < columns; j++) {
      const NUMBER entry = a[i * down + j * across];
      sum += entry * x[j];
      size += ABS(entry) * ABS(x[j]);
    }
    to[i] = sum, terms[i] = size;
  }
}

#include "quick_test.h"

/* The problem with a radius of 1, a unit diagonal of M, and largest entries of about 1. */
typedef struct {
  int n, m, has_M, equality;
  NUMBER *H, *M, *A, *g;
  NUMBER *column_scale, *row_size; /* the first only with M */
  NUMBER radius, unit;             /* the caller's norm and multiplier over ours */
  TRUTH is_far;                    /* the caller's radius is larger still */
  TRUTH is_valid;
} NAMED(Scaled);

/* The same in unknowns z, with x = W'Qz. W is the inverse of the Cholesky factor of M, and Q a
   product of reflections. The first m of z are 0, and the matrix of the others is tridiagonal. */
typedef struct {
  NUMBER *W, *B, *rows; /* B is W H W', and `rows` is A W'; both end up holding reflectors */
  NUMBER *c, *diagonal, *subdiagonal, *pivots, *tau;
  NUMBER size, condition; /* the Frobenius norm of B, and that of a Proposal */
  NUMBER magnification;   /* of rounding errors, by the removal of M and A */
} NAMED(Reduced);

#include "lanes_reduction.h"
#include "lanes_secular.h"

/* The next `count` vectors of the work space. */
INLINE NUMBER *NAMED(take)(NUMBER **work, int count) { return (*work += count) - count; }

static TARGET void NAMED(solve_in)(const LaneShape *shape, Task *tasks, double *room) {
  const int n = shape->n, m = shape->m, has_M = shape->has_M;
  NUMBER *work = (NUMBER *)(room + -(uintptr_t)room % sizeof(NUMBER) / sizeof(double));
#define TAKE(count) NAMED(take)(&work, count)
  NAMED(Scaled) p = {n, m, has_M, shape->equality, .H = TAKE(n * n), .M = TAKE(has_M * n * n),
                     .A = TAKE(m * n), .g = TAKE(n), .column_scale = TAKE(n), .row_size = TAKE(m)};
  NAMED(Reduced) r = {.W = TAKE(has_M * n * n), .B = TAKE(n * n), .rows = TAKE(m * n),
                      .c = TAKE(n), .diagonal = TAKE(n), .subdiagonal = TAKE(n), .pivots = TAKE(m),
                      .tau = TAKE(n)};
  NUMBER *x = TAKE(n), *y = TAKE(m), *spare = TAKE(3 * n), *diagonal = TAKE(n);
  NUMBER *Hx = TAKE(2 * n), *Mx = TAKE(2 * n), *Ax = TAKE(2 * m), *normal = TAKE(2 * n);
#undef TAKE

  NAMED(read_lanes)(tasks, &p);
  NAMED(reduce_lanes)(&p, &r, spare);
  NAMED(Root) root = NAMED(solve_tridiagonal)(n - m, r.diagonal + m, r.subdiagonal + m, r.c + m,
                                              r.size, p.equality, p.is_valid, x + m, spare);
  NAMED(expand_step)(&p, &r, x);

  NAMED(multiply_with_terms)(n, n, p.H, n, 1, x, Hx, Hx + n);
  if (has_M) NAMED(multiply_with_terms)(n, n, p.M, n, 1, x, Mx, Mx + n);
  const NUMBER *Mx_terms = has_M ? Mx + n : x;
  if (!has_M) Mx = x;
  if (m > 0) {
    for (int i = 0; i < n; i++) spare[i] = Hx[i] + p.g[i] + root.multiplier * Mx[i];
    NAMED(balance)(&p, &r, spare, y);
    NAMED(multiply_with_terms)(m, n, p.A, n, 1, x, Ax, Ax + m);
    NAMED(multiply_with_terms)(n, m, p.A, 1, n, y, normal, normal + n);
  }
  for (int i = 0; i < n; i++) diagonal[i] = p.H[i * n + i];
  const NAMED(Proposal) proposal = {
      n, m, p.equality, p.g, diagonal, x, y, root.multiplier, Hx, Hx + n, Mx, Mx_terms, Ax, Ax + m,
      normal, normal + n, root.least / 2, r.size + ABS(root.multiplier), r.condition};
  NAMED(Measures) found;
  TRUTH is_solved = NAMED(passes_quick_test)(&proposal, &found);
  is_solved &= p.is_valid & ~(p.is_far & root.on_boundary);
  is_solved &= root.is_definite & (r.magnification <= MOST_MAGNIFICATION);

  for (int i = 0; i < n; i++) {
    const NUMBER entry = has_M ? x[i] * p.radius * p.column_scale[i] : x[i] * p.radius;
    EACH_LANE tasks[lane].x[i] = entry[lane];
  }
  for (int k = 0; k < m; k++) {
    const NUMBER entry = y[k] * p.unit * p.radius / p.row_size[k];
    EACH_LANE tasks[lane].y[k] = entry[lane];
  }
  const NUMBER multiplier = root.multiplier * p.unit, norm = found.norm * p.radius;
  const NUMBER objective = found.objective * p.unit * p.radius * p.radius;
  EACH_LANE {
    tasks[lane].multiplier = multiplier[lane], tasks[lane].norm = norm[lane];
    tasks[lane].objective = objective[lane], tasks[lane].residual = found.residual[lane];
    tasks[lane].on_boundary = root.on_boundary[lane] & 1, tasks[lane].hard_case = 0;
    tasks[lane].is_solved = is_solved[lane] & 1;
  }
}

#undef ZERO
#undef EACH_LANE
#undef WIDTH
#undef NAMED
#undef TARGET
