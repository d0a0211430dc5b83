/* The triangular solves of supernodal.pyx. Most supernodes are so small that a call for each
   column, or the ragged end of a loop, would take longer than the arithmetic. So each sweep is one
   function, and takes four columns and four rows at a time. It may read up to OVERRUN entries past
   the end of the factor and of the buffer, where they must be finite. */
#ifndef SUPERNODE_KERNELS_H
#define SUPERNODE_KERNELS_H

#include "kernels.h"

enum { OVERRUN = 4 };

typedef struct {
  int first, width, height;
  int reached; /* how many of its rows have been used to update later supernodes */
  int next;    /* in the list of those waiting to update the same one */
  int entries; /* of the matrix that belong in it */
  int *rows;   /* ascending, from its own columns on */
  double *L;   /* height x width, by columns; its diagonal stands for 1 */
} Supernode;

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define FOUR(place) (*(Four *)(place))
#define TOTAL(four) ((four[0] + four[1]) + (four[2] + four[3]))
/* Processors do not foresee a walk over short columns, so the factor is fetched ahead. */
enum { AHEAD = 512, LINE = 8 }; /* in entries */

/* Overwrite v with L^-1 v. */
KERNEL void solve_forward(int count, const Supernode *nodes, double *restrict v,
                          double *restrict buffer) {
  for (const Supernode *node = nodes; node < nodes + count; node++) {
    const int width = node->width, height = node->height, *rows = node->rows;
    const double *a = node->L;
    double *own = v + node->first;
    int j = 0;
    __builtin_prefetch(a + AHEAD);
    if (width >= 4) {
      for (int i = 0; i < height; i++) buffer[i] = v[rows[i]];
      FOUR(buffer + height) = (Four){0};
      for (; j + 4 <= width; j += 4, a += 4 * (size_t)height) {
        const double *b = a + height, *c = b + height, *d = c + height, *ahead = d + height + AHEAD;
        const double p = buffer[j], q = buffer[j + 1] - a[j + 1] * p;
        const double r = buffer[j + 2] - a[j + 2] * p - b[j + 2] * q;
        const double s = buffer[j + 3] - a[j + 3] * p - b[j + 3] * q - c[j + 3] * r;
        FOUR(buffer + j) = (Four){p, q, r, s};
        for (int i = j + 4; i < height; i += 4) {
          __builtin_prefetch(ahead + 4 * (i - j - 4));
          __builtin_prefetch(ahead + 4 * (i - j - 4) + LINE);
          FOUR(buffer + i) -=
              (p * FOUR(a + i) + q * FOUR(b + i)) + (r * FOUR(c + i) + s * FOUR(d + i));
        }
      }
      for (int i = 0; i < height; i++) v[rows[i]] = buffer[i];
    }
    const double *b = a + height, *c = b + height;
    if (width - j == 1) {
      const double p = own[j];
      for (int i = width; i < height; i++) v[rows[i]] -= p * a[i];
    } else if (width - j == 2) {
      const double p = own[j], q = own[j + 1] -= a[j + 1] * p;
      for (int i = width; i < height; i++) v[rows[i]] -= p * a[i] + q * b[i];
    } else if (width - j == 3) {
      const double p = own[j], q = own[j + 1] -= a[j + 1] * p;
      const double r = own[j + 2] -= a[j + 2] * p + b[j + 2] * q;
      for (int i = width; i < height; i++) v[rows[i]] -= p * a[i] + q * b[i] + r * c[i];
    }
  }
}

/* Overwrite v with L'^-1 v. */
KERNEL void solve_backward(int count, const Supernode *nodes, double *restrict v,
                           double *restrict buffer) {
  const double *fetched = nodes[count - 1].L;
  for (const Supernode *node = nodes + count; node-- > nodes;) {
    const int width = node->width, height = node->height, *rows = node->rows;
    int j = width - width % 4;
    const double *a = node->L + (size_t)j * height, *b = a + height, *c = b + height;
    double *own = v + node->first, p = 0, q = 0, r = 0;
    if (fetched > a) fetched = a;
    for (; fetched > a - AHEAD; fetched -= LINE) __builtin_prefetch(fetched);
    __builtin_prefetch(rows - 64);
    if (width - j == 1) {
      for (int i = width; i < height; i++) p += a[i] * v[rows[i]];
      own[j] -= p;
    } else if (width - j == 2) {
      for (int i = width; i < height; i++) p += a[i] * v[rows[i]], q += b[i] * v[rows[i]];
      own[j + 1] -= q;
      own[j] -= p + a[j + 1] * own[j + 1];
    } else if (width - j == 3) {
      for (int i = width; i < height; i++)
        p += a[i] * v[rows[i]], q += b[i] * v[rows[i]], r += c[i] * v[rows[i]];
      own[j + 2] -= r;
      own[j + 1] -= q + b[j + 2] * own[j + 2];
      own[j] -= p + a[j + 1] * own[j + 1] + a[j + 2] * own[j + 2];
    }
    if (j == 0) continue;
    for (int i = 0; i < height; i++) buffer[i] = v[rows[i]];
    FOUR(buffer + height) = (Four){0};
    for (j -= 4; j >= 0; j -= 4) {
      a -= 4 * (size_t)height;
      const double *b = a + height, *c = b + height, *d = c + height;
      Four P = {0}, Q = {0}, R = {0}, S = {0};
      if (fetched > a) fetched = a;
      for (int i = j + 4; i < height; i += 4, fetched -= 2 * LINE) {
        const Four x = FOUR(buffer + i);
        __builtin_prefetch(fetched);
        __builtin_prefetch(fetched - LINE);
        P += FOUR(a + i) * x, Q += FOUR(b + i) * x, R += FOUR(c + i) * x, S += FOUR(d + i) * x;
      }
      const Four x = FOUR(buffer + j) - (Four){TOTAL(P), TOTAL(Q), TOTAL(R), TOTAL(S)};
      const double s = x[3], r = x[2] - c[j + 3] * s, q = x[1] - b[j + 3] * s - b[j + 2] * r;
      const double p = x[0] - a[j + 3] * s - a[j + 2] * r - a[j + 1] * q;
      FOUR(own + j) = FOUR(buffer + j) = (Four){p, q, r, s};
    }
  }
}

#endif
