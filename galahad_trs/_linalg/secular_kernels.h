/* The passes of _engine/secular.pyx over a diagonal problem, in which x = -g / (d + base + rise).
   An entry of g that is zero gives a zero, whatever its curvature. */
#ifndef SECULAR_KERNELS_H
#define SECULAR_KERNELS_H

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

/* Write x, and return x'x. The stiffness is minus half of its derivative. */
KERNEL double write_diagonal_step(int n, const double *d, const double *g, double base, double rise,
                                  double *x, double *stiffness) {
  double squares = 0, slope = 0;
  SIMD(omp simd reduction(+ : squares, slope))
  for (int i = 0; i < n; i++) {
    const double gap = d[i] + base + rise + (g[i] == 0 ? 1.0 : 0.0), entry = (0 - g[i]) / gap;
    x[i] = entry, squares += entry * entry, slope += entry * entry / gap;
  }
  *stiffness = slope;
  return squares;
}

#endif
