/* The loops of Gaussian elimination on dense rows, in which what cancels must become exactly 0. */
#ifndef ELIMINATION_KERNELS_H
#define ELIMINATION_KERNELS_H

#include "kernels.h"

/* The largest of |a| times the weights, which are 1 if they are NULL. */
KERNEL double largest_weighted(int n, const double *a, const double *weights) {
  double most = 0;
  if (weights == NULL) return long_largest(n, a);
  SIMD(omp simd reduction(max : most))
  for (int i = 0; i < n; i++) most = fabs(a[i]) * weights[i] > most ? fabs(a[i]) * weights[i] : most;
  return most;
}

/* The largest of |a| / (sizes + floor). */
KERNEL double largest_ratio(int n, const double *a, const double *sizes, double floor) {
  double most = 0;
  SIMD(omp simd reduction(max : most))
  for (int i = 0; i < n; i++) {
    const double ratio = fabs(a[i]) / (sizes[i] + floor);
    most = ratio > most ? ratio : most;
  }
  return most;
}

/* The first place at which |a| times the weights has this size, or else the last. */
static inline int place_of_size(int n, const double *a, const double *weights, double size) {
  int i = 0;
  while (i < n - 1 && fabs(a[i]) * (weights == NULL ? 1 : weights[i]) != size) i++;
  return i;
}

/* Whether some entry of a is not zero, but is no larger than its limit times the factor. */
KERNEL int has_small_entry(int n, const double *a, double factor, const double *limits) {
  double total = 0;
  SIMD(omp simd reduction(+ : total))
  for (int i = 0; i < n; i++) {
    const double size = fabs(a[i]), limit = factor * limits[i];
    total += size <= limit ? size : 0;
  }
  return total > 0;
}

/* sizes = max(sizes, |a|). */
KERNEL void cover_sizes(int n, const double *a, double *sizes) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) sizes[i] = fabs(a[i]) > sizes[i] ? fabs(a[i]) : sizes[i];
}

KERNEL void divide_by(int n, double divisor, double *a) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) a[i] /= divisor;
}

/* to -= factor * a. An entry that cancels to this fraction of what was subtracted becomes zero. */
KERNEL void subtract_or_cancel(int n, double factor, const double *a, double *to, double fraction) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) {
    const double term = factor * a[i], left = to[i] - term, rounding = fraction * fabs(term);
    to[i] = fabs(left) <= rounding ? 0 : left;
  }
}

/* to -= factor * a. Keep the largest of such terms for each entry, and in `inherited` the largest
   that they would be if the factor were as large as its own terms. */
KERNEL void subtract_with_terms(int n, double factor, double factor_terms, const double *a,
                                double *to, double *terms, double *inherited) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) {
    const double term = factor * a[i], heir = factor_terms * fabs(a[i]);
    to[i] -= term;
    terms[i] = fabs(term) > terms[i] ? fabs(term) : terms[i];
    inherited[i] = heir > inherited[i] ? heir : inherited[i];
  }
}

/* Rotate two columns. An entry that cancels to this fraction of its first term becomes zero. */
KERNEL void rotate_or_cancel(int n, double cosine, double sine, double *restrict left,
                             double *restrict right, double fraction) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) {
    const double a = cosine * left[i], b = sine * left[i];
    const double first = a - sine * right[i], second = b + cosine * right[i];
    const double of_first = fraction * fabs(a), of_second = fraction * fabs(b);
    left[i] = fabs(first) <= of_first ? 0 : first;
    right[i] = fabs(second) <= of_second ? 0 : second;
  }
}

KERNEL void rotate(int n, double cosine, double sine, double *restrict left,
                   double *restrict right) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) {
    const double a = left[i], b = right[i];
    left[i] = cosine * a - sine * b, right[i] = sine * a + cosine * b;
  }
}

#endif
