/* The loops that gain from wide vectors and fused multiply-adds. On x86-64 Linux each is compiled
   twice, and the loader picks one that the processor can run. Matrices are stored by columns. */
#ifndef KERNELS_H
#define KERNELS_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define KERNEL static __attribute__((target_clones("fma", "default"), unused))
#define INTEGER_KERNEL static __attribute__((target_clones("avx2", "default"), unused))
#else
#define KERNEL static __attribute__((unused))
#define INTEGER_KERNEL KERNEL
#endif
#define SIMD(clauses) _Pragma(#clauses)

KERNEL double long_dot(int n, const double *a, const double *b) {
  double first = 0, second = 0; /* two sums, so that each need not wait for its last term */
  const int half = n / 2;
  SIMD(omp simd reduction(+ : first, second))
  for (int i = 0; i < half; i++) first += a[i] * b[i], second += a[half + i] * b[half + i];
  return first + second + (n % 2 ? a[n - 1] * b[n - 1] : 0);
}

/* |a|'b. */
KERNEL double dot_of_sizes(int n, const double *a, const double *b) {
  double total = 0;
  SIMD(omp simd reduction(+ : total))
  for (int i = 0; i < n; i++) total += fabs(a[i]) * b[i];
  return total;
}

KERNEL void long_add(int n, double factor, const double *a, double *to) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) to[i] += factor * a[i];
}

/* to += factor * a, and then to'b. b may be `to`. */
KERNEL double add_then_dot(int n, double factor, const double *a, double *to, const double *b) {
  double total = 0;
  SIMD(omp simd reduction(+ : total))
  for (int i = 0; i < n; i++) {
    to[i] += factor * a[i];
    total += to[i] * b[i];
  }
  return total;
}

/* to = factor * a. Returns whether a is finite. */
KERNEL int copy_scaled(int n, double factor, const double *a, double *to) {
  double poison = 0;
  SIMD(omp simd reduction(+ : poison))
  for (int i = 0; i < n; i++) to[i] = factor * a[i], poison += 0 * a[i];
  return poison == 0;
}

/* The largest magnitude, or NaN if an entry is not finite. */
KERNEL double long_largest(size_t n, const double *a) {
  const size_t half = n / 2, rest = n - half; /* two halves, which share any middle entry */
  double first = 0, second = 0, poison = 0; /* 0 * a is NaN exactly when a is NaN or infinite */
  SIMD(omp simd reduction(max : first, second) reduction(+ : poison))
  for (size_t i = 0; i < rest; i++) {
    first = fabs(a[i]) > first ? fabs(a[i]) : first;
    second = fabs(a[half + i]) > second ? fabs(a[half + i]) : second;
    poison += 0 * a[i] + 0 * a[half + i];
  }
  return (first > second ? first : second) + poison;
}

/* to += factor * a, and terms += |factor * a|. */
KERNEL void add_with_terms(int n, double factor, const double *a, double *to, double *terms) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) to[i] += factor * a[i], terms[i] += fabs(factor * a[i]);
}

/* Return a'b, and set terms to |a|'sizes. */
KERNEL double dot_with_terms(int n, const double *a, const double *b, const double *sizes,
                             double *terms) {
  double total = 0, size = 0;
  SIMD(omp simd reduction(+ : total, size))
  for (int i = 0; i < n; i++) total += a[i] * b[i], size += fabs(a[i]) * sizes[i];
  *terms = size;
  return total;
}

/* Return a'b, and set terms to |a|'|b|. */
KERNEL double dot_with_own_terms(int n, const double *a, const double *b, double *terms) {
  double total = 0, size = 0;
  SIMD(omp simd reduction(+ : total, size))
  for (int i = 0; i < n; i++) total += a[i] * b[i], size += fabs(a[i] * b[i]);
  *terms = size;
  return total;
}

/* to += |factor * a|. */
KERNEL void add_sizes(int n, double factor, const double *a, double *to) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) to[i] += fabs(factor * a[i]);
}

/* to = factors * a, entry by entry. a may be `to`. */
KERNEL void multiply_each(int n, const double *factors, const double *a, double *to) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) to[i] = factors[i] * a[i];
}

KERNEL void long_scale(size_t n, double factor, double *a) {
  SIMD(omp simd)
  for (size_t i = 0; i < n; i++) a[i] *= factor;
}

KERNEL int has_zero_entry(int n, const double *a) {
  double least = 1;
  SIMD(omp simd reduction(min : least))
  for (int i = 0; i < n; i++) least = fabs(a[i]) < least ? fabs(a[i]) : least;
  return least == 0;
}

/* Raise each square to a^2 / max(|a|, other), for the other diagonal entry of a's row and column.
   Those entries are |diagonal| + shift, and `own` is that of the column. Return the column's. */
KERNEL double cover_column(int n, const double *a, double own, const double *diagonal, double shift,
                           double *squares) {
  double most = 0;
  SIMD(omp simd reduction(max : most))
  for (int i = 0; i < n; i++) {
    const double size = fabs(a[i]), other = fabs(diagonal[i]) + shift;
    const double of_row = size * (size / (own > size ? own : size)); /* 0/0 passes no test below */
    const double of_column = size * (size / (other > size ? other : size));
    squares[i] = of_row > squares[i] ? of_row : squares[i];
    most = of_column > most ? of_column : most;
  }
  return most;
}

KERNEL void take_roots(int n, double *a) {
  SIMD(omp simd)
  for (int i = 0; i < n; i++) a[i] = sqrt(a[i]);
}

INTEGER_KERNEL int are_consecutive(int n, const int *a) {
  const int first = a[0];
  int differences = 0;
  SIMD(omp simd reduction(| : differences))
  for (int i = 0; i < n; i++) differences |= a[i] ^ (first + i);
  return differences == 0;
}

/* to -= A weights, where A is rows x count. */
KERNEL void subtract_columns(int rows, int count, const double *A, size_t stride,
                             const double *weights, double *to) {
  for (; count >= 4; count -= 4, A += 4 * stride, weights += 4) {
    const double *b = A + stride, *c = b + stride, *d = c + stride;
    const double p = weights[0], q = weights[1], r = weights[2], s = weights[3];
    SIMD(omp simd)
    for (int i = 0; i < rows; i++) to[i] -= (p * A[i] + q * b[i]) + (r * c[i] + s * d[i]);
  }
  for (; count > 0; count--, A += stride, weights++) {
    const double p = weights[0];
    SIMD(omp simd)
    for (int i = 0; i < rows; i++) to[i] -= p * A[i];
  }
}

/* to -= A'v, where A is rows x count. */
KERNEL void subtract_dots(int rows, int count, const double *A, size_t stride, const double *v,
                          double *to) {
  for (; count >= 4; count -= 4, A += 4 * stride, to += 4) {
    const double *b = A + stride, *c = b + stride, *d = c + stride;
    double p = 0, q = 0, r = 0, s = 0;
    SIMD(omp simd reduction(+ : p, q, r, s))
    for (int i = 0; i < rows; i++)
      p += A[i] * v[i], q += b[i] * v[i], r += c[i] * v[i], s += d[i] * v[i];
    to[0] -= p, to[1] -= q, to[2] -= r, to[3] -= s;
  }
  for (; count > 0; count--, A += stride, to++) {
    double p = 0;
    SIMD(omp simd reduction(+ : p))
    for (int i = 0; i < rows; i++) p += A[i] * v[i];
    to[0] -= p;
  }
}

/* Write the lower triangle of the symmetric part of a, and return its largest magnitude, or NaN if
   an entry is not finite. `asymmetry` is the largest difference between mirrored entries. */
KERNEL double symmetric_part(size_t n, const double *a, double *to, double *asymmetry) {
  enum { ROWS = 256, COLUMNS = 8 }; /* read together, so that the mirrored reads stay in cache */
  double most = 0, apart = 0, poison = 0;
  for (size_t left = 0; left < n; left += COLUMNS)
    for (size_t top = left; top < n; top += ROWS)
      for (size_t j = left; j < left + COLUMNS && j < n; j++) {
        const size_t first = top > j ? top : j, end = top + ROWS < n ? top + ROWS : n;
        SIMD(omp simd reduction(max : most, apart) reduction(+ : poison))
        for (size_t i = first; i < end; i++) {
          const double entry = a[j * n + i], half = 0.5 * a[i * n + j] - 0.5 * entry;
          const double mean = entry + half;
          to[j * n + i] = mean, poison += 0 * mean;
          most = fabs(mean) > most ? fabs(mean) : most;
          apart = fabs(half) > apart ? fabs(half) : apart;
        }
      }
  *asymmetry = 2 * apart;
  return most + poison;
}

/* Sx and |S||x|, from the lower triangle of S. Both outputs start as zeros. */
KERNEL void dense_product_and_terms(int n, const double *S, const double *x, double *to,
                                    double *terms) {
  for (int j = 0; j < n; j++, S += n) {
    const double weight = x[j];
    double total = S[j] * weight, size = fabs(total);
    SIMD(omp simd reduction(+ : total, size))
    for (int i = j + 1; i < n; i++) {
      to[i] += S[i] * weight, terms[i] += fabs(S[i] * weight);
      total += S[i] * x[i], size += fabs(S[i] * x[i]);
    }
    to[j] += total, terms[j] += size;
  }
}

#endif
