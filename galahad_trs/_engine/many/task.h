#ifndef TASK_H
#define TASK_H

/* Between this and its reciprocal, no product of four units overflows or underflows. */
static const double LARGEST_UNIT = 1e60;
/* A radius that is so many times g over H is as good as an infinite one, for a step inside it. */
static const double FAR_RADIUS = 1e30;

/* One problem in a ball, with its matrices whole and by rows, and its answer. All are in the
   caller's units. */
typedef struct {
  const double *H, *M, *A, *g;
  double radius;
  double *x, *y; /* they may be overwritten even if it is not solved */
  double multiplier, norm, objective, residual;
  int on_boundary, hard_case, is_solved;
} Task;

#endif
