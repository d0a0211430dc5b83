/* The passes of _engine/secular.pyx over a diagonal problem, in which x = -g / (d + base + rise).
   An entry of g that is zero gives a zero, whatever its curvature. */
#ifndef SECULAR_KERNELS_H
#define SECULAR_KERNELS_H

#include <float.h>

#include "kernels.h"

KERNEL double least_entry(int n, const double *d) {
  double least = d[0];
  SIMD(omp simd reduction(min : least))
  for (int i = 0; i < n; i++) least = d[i] < least ? d[i] : least;
  return least;
}

/* The least rise at which no entry of x is above 1. */
KERNEL double least_rise(int n, const double *d, const double *g, double base) {
  double most = 0;
  SIMD(omp simd reduction(max : most))
  for (int i = 0; i < n; i++) {
    const double rise = fabs(g[i]) - (d[i] + base);
    most = rise > most ? rise : most;
  }
  return most;
}

/* Return x'x. The stiffness is minus half of its derivative. */
KERNEL double squares_of_step(int n, const double *d, const double *g, double base, double rise,
                              double *stiffness) {
  double squares = 0, slope = 0;
  SIMD(omp simd reduction(+ : squares, slope))
  for (int i = 0; i < n; i++) {
    const double inverse = 1 / (d[i] + base + rise + (g[i] == 0 ? 1.0 : 0.0));
    const double square = (g[i] * inverse) * (g[i] * inverse);
    squares += square, slope += square * inverse;
  }
  *stiffness = slope;
  return squares;
}

/* Write x, and return x'x. */
KERNEL double write_diagonal_step(int n, const double *d, const double *g, double base, double rise,
                                  double *x) {
  double squares = 0;
  SIMD(omp simd reduction(+ : squares))
  for (int i = 0; i < n; i++) {
    x[i] = (0 - g[i]) / (d[i] + base + rise + (g[i] == 0 ? 1.0 : 0.0));
    squares += x[i] * x[i];
  }
  return squares;
}

typedef struct {
  double squares, slope, curvature; /* x'x, g'x and x'Dx */
  double curvature_terms, magnitude; /* x'|D|x, and |x| times the terms of the residual */
  double residual, least; /* the largest relative to its terms, and the least shifted entry of d */
} DiagonalMeasures;

/* Of any x, for _engine/proof/diagonal.pyx. If a number is not finite, nor is the magnitude. */
KERNEL DiagonalMeasures measure_diagonal(int n, const double *d, const double *g, double multiplier,
                                         const double *x) {
  double squares = 0, slope = 0, curvature = 0, curvature_terms = 0, magnitude = 0;
  double residual = 0, least = INFINITY;
  SIMD(omp simd reduction(+ : squares, slope, curvature, curvature_terms, magnitude)
           reduction(max : residual) reduction(min : least))
  for (int i = 0; i < n; i++) {
    const double own = d[i] * x[i], shifted = multiplier * x[i], gap = d[i] + multiplier;
    const double terms = fabs(own) + fabs(shifted) + fabs(g[i]) + DBL_MIN;
    const double error = fabs(own + shifted + g[i]) / terms;
    squares += x[i] * x[i], slope += g[i] * x[i], curvature += own * x[i];
    curvature_terms += fabs(own * x[i]), magnitude += fabs(x[i]) * terms;
    residual = error > residual ? error : residual;
    least = gap < least ? gap : least;
  }
  return (DiagonalMeasures){squares, slope, curvature, curvature_terms, magnitude, residual, least};
}

#endif
