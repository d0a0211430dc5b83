/* A sufficient condition for the certificate, for a step in a ball. docs/accuracy.md derives it.

   It is written for a NUMBER that is a double, or a vector with one problem in each lane. The
   problem has a radius of 1, and M a unit diagonal. Each test is written so that a NaN fails it. */
#ifndef QUICK_TEST_H
#define QUICK_TEST_H
static const double QUICK_LIMIT = 2e-11; /* a fifth of each of the certificate's limits */
/* In the hard case, the shift of the proof is above the pole by this fraction of the objective. */
static const double QUICK_MARGIN = 2e-12;
#endif

/* A step, its products with the problem's own matrices, and the evidence on the curvature. */
typedef struct {
  int n, m, equality;
  const NUMBER *g, *diagonal; /* of H */
  const NUMBER *x, *y;
  NUMBER multiplier;
  /* Each product has its componentwise magnitude, of which the sign is ignored. `normal` is A'y. */
  const NUMBER *Hx, *Hx_terms, *Mx, *Mx_terms, *Ax, *Ax_terms, *normal, *normal_terms;
  /* Relative to M, no eigenvalue of H + multiplier M is above `size` in magnitude, and on the null
     space of A none is below `least`. */
  NUMBER least, size;
  NUMBER condition; /* at least the norms of the inverses of M and of A M^-1 A' */
} NAMED(Proposal);

typedef struct {
  NUMBER norm, objective, residual;
} NAMED(Measures);

INLINE TRUTH NAMED(passes_quick_test)(const NAMED(Proposal) *p, NAMED(Measures) *measures) {
  const NUMBER zero = {0}, multiplier = p->multiplier, shift = ABS(multiplier);
  NUMBER longest = zero; /* the square of the largest unknown, each in its own unit */
  for (int i = 0; i < p->n; i++)
    longest = LARGER(longest, (ABS(p->diagonal[i]) + shift) * p->x[i] * p->x[i]);

  NUMBER squares = zero, objective = zero, magnitude = zero, residual = zero, r_squares = zero;
  for (int i = 0; i < p->n; i++) {
    NUMBER slope = p->g[i], terms = ABS(slope) + p->Hx_terms[i] + shift * ABS(p->Mx_terms[i]);
    if (p->m > 0) slope += p->normal[i], terms += p->normal_terms[i];
    const NUMBER r = ABS(slope + p->Hx[i] + multiplier * p->Mx[i]), most = r + ROUNDING * terms;
    const NUMBER floor = ROOT((ABS(p->diagonal[i]) + shift) * longest);
    residual = LARGER(residual, r / (terms + CHOOSE(p->diagonal[i] == 0, zero, floor) + DBL_MIN));
    r_squares += most * most;
    squares += p->x[i] * p->Mx[i];
    objective += p->x[i] * (slope + p->Hx[i] / 2);
    magnitude += ABS(p->x[i]) * terms;
  }

  TRUTH passes = (residual <= QUICK_LIMIT) & (squares <= 1 + QUICK_LIMIT);
  passes &= (p->equality ? squares - (1 - QUICK_LIMIT) : multiplier) >= 0;
  NUMBER violation = zero;
  for (int k = 0; k < p->m; k++) {
    const NUMBER most = p->size * (ABS(p->Ax[k]) + ROUNDING * p->Ax_terms[k]);
    passes &= ABS(p->Ax[k]) <= QUICK_LIMIT * p->Ax_terms[k];
    violation += p->y[k] * p->Ax[k];
    r_squares += most * most;
  }

  const NUMBER margin = LARGER(p->least, QUICK_MARGIN * ABS(objective)), rise = margin - p->least;
  const NUMBER norm = ROOT(squares), force = ROOT(2 * p->condition * r_squares) + rise * norm;
  const NUMBER gap = ABS((multiplier + rise) * (1 - squares)) / 2 + ABS(violation)
                     + 1.5 * force * force / margin;
  *measures = (NAMED(Measures)){norm, objective, residual};
  return passes & (gap + ROUNDING * magnitude < QUICK_LIMIT * ABS(objective));
}
