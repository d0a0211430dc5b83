/* Part of lanes_body.h and one_lane.h: the easy case of a tridiagonal T and c, in the unit ball.

   The trials start above the multiplier, or just above 0 if T is semidefinite, and follow Newton's
   method on 1 / ||x||. A step down is limited by Laguerre's bound on the distance to the pole, so
   every factorization succeeds, and all lanes do the same work. A lane that has finished repeats
   its last trial. */
#ifndef LANES_SECULAR_H
#define LANES_SECULAR_H
enum { MOST_TRIALS = 24 };
/* Nearer to the pole than this fraction of the matrix, rounding would spoil the step's digits. */
static const double NEAR_POLE = 1e-7;
static const double LINEAR_CHANGE = 1e-8; /* so small a change of x is linear in the multiplier */
static const double TOWARDS_POLE = 0.99;  /* of the way that is known to be free, in one trial */
#endif

typedef struct {
  NUMBER multiplier, least;
  TRUTH on_boundary;
  TRUTH is_definite; /* no eigenvalue of T + multiplier I is below `least` */
} NAMED(Root);

/* Write the reciprocals of the pivots of T + shift I, which must be definite, and return a lower
   bound on its least eigenvalue. The traces of its inverse and of the square of that are
   derivatives of the logarithms of the pivots. */
INLINE NUMBER NAMED(factorize_shifted)(int n, const NUMBER *diagonal, const NUMBER *subdiagonal,
                                       NUMBER shift, NUMBER *inverses) {
  NUMBER taken = ZERO, first = ZERO, second = ZERO, trace = ZERO, squares = ZERO;
  for (int i = 0; i < n; i++) {
    const NUMBER inverse = inverses[i] = 1 / (diagonal[i] + shift - taken);
    second = taken * (second + 2 * first * first) * inverse;
    first = (1 + taken * first) * inverse;
    trace += first, squares += first * first + second;
    taken = subdiagonal[i] * subdiagonal[i] * inverse;
  }
  const double order = n;
  return order / (trace + ROOT((order - 1) * ABS(order * squares - trace * trace)));
}

/* The first half of a solve with LDL': write (LD)^-1 v, and return v'(LDL')^-1 v. */
INLINE NUMBER NAMED(substitute_forward)(int n, const NUMBER *subdiagonal, const NUMBER *inverses,
                                        const NUMBER *v, NUMBER *to) {
  NUMBER entry = ZERO, ratio = ZERO, energy = ZERO;
  for (int i = 0; i < n; i++) {
    entry = v[i] - ratio * entry;
    to[i] = entry * inverses[i];
    energy += entry * to[i];
    ratio = subdiagonal[i] * inverses[i];
  }
  return energy;
}

/* The second half, in place. Return the squared norm of the solution. */
INLINE NUMBER NAMED(substitute_back)(int n, const NUMBER *subdiagonal, const NUMBER *inverses,
                                     NUMBER *x) {
  NUMBER entry = x[n - 1], squares = entry * entry;
  for (int i = n - 2; i >= 0; i--) {
    x[i] = entry = x[i] - subdiagonal[i] * inverses[i] * entry;
    squares += entry * entry;
  }
  return squares;
}

INLINE TRUTH NAMED(is_definite)(int n, const NUMBER *diagonal, const NUMBER *subdiagonal,
                                NUMBER shift) {
  NUMBER pivot = diagonal[0] + shift;
  TRUTH is_definite = pivot > 0;
  for (int i = 1; i < n; i++) {
    pivot = diagonal[i] + shift - subdiagonal[i - 1] * subdiagonal[i - 1] / pivot;
    is_definite &= pivot > 0;
  }
  return is_definite;
}

/* `size` is at least the norm of T, and the last entry of the subdiagonal is 0. */
INLINE NAMED(Root) NAMED(solve_tridiagonal)(int n, const NUMBER *diagonal,
                                            const NUMBER *subdiagonal, const NUMBER *c, NUMBER size,
                                            int equality, TRUTH is_active, NUMBER *x,
                                            NUMBER *work) {
  NUMBER *inverses = work, *w = work + n;
  const NUMBER lowest = ZERO + (equality ? -INFINITY : 0), near = NEAR_POLE * size;
  NUMBER above_pole = ABS(subdiagonal[0]) - diagonal[0]; /* by Gershgorin's discs */
  for (int i = 1; i < n; i++)
    above_pole = LARGER(above_pole, ABS(subdiagonal[i - 1]) + ABS(subdiagonal[i]) - diagonal[i]);
  NUMBER shift = LARGER(above_pole + near + ROOT(NAMED(dot)(n, c, c)), lowest), norm, delta;
  /* Laguerre's steps would be slow to come down to a multiple eigenvalue at 0. */
  shift = CHOOSE(NAMED(is_definite)(n, diagonal, subdiagonal, near / 4), near / 2, shift);
  TRUTH is_inside;
  for (int trial = 1;; trial++) {
    const NUMBER to_pole = NAMED(factorize_shifted)(n, diagonal, subdiagonal, shift, inverses);
    NAMED(substitute_forward)(n, subdiagonal, inverses, c, x);
    const NUMBER squares = NAMED(substitute_back)(n, subdiagonal, inverses, x);
    norm = ROOT(squares);
    delta = (norm - 1) * (squares / NAMED(substitute_forward)(n, subdiagonal, inverses, x, w));
    is_inside = (shift == lowest) & (norm <= 1);
    is_active &= (is_inside == 0) & (ABS(delta) > LINEAR_CHANGE * to_pole);
    is_active &= (norm > 1) | (to_pole > near); /* otherwise it is in or near the hard case */
    if (trial == MOST_TRIALS || !NAMED(any)(is_active)) break;
    const NUMBER next = LARGER(shift + LARGER(delta, -TOWARDS_POLE * to_pole), lowest);
    shift = CHOOSE(is_active, next, shift);
  }

  /* The last of Newton's steps moves x along its derivative. */
  NAMED(substitute_back)(n, subdiagonal, inverses, w);
  delta = CHOOSE(is_inside, ZERO, delta);
  for (int i = 0; i < n; i++) x[i] = delta * w[i] - x[i];
  const NUMBER factor = CHOOSE(is_inside, ZERO + 1, 1 / ROOT(NAMED(dot)(n, x, x)));
  for (int i = 0; i < n; i++) x[i] *= factor;
  shift += delta;
  const NUMBER least = near + NEAR_POLE * ABS(shift);
  return (NAMED(Root)){shift, least, (is_inside == 0) | (norm >= 1 - 4 * DBL_EPSILON),
                       NAMED(is_definite)(n, diagonal, subdiagonal, shift - least)};
}
