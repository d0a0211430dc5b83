/* Part of lanes_body.h: from the caller's problems to tridiagonal ones, and back. */

INLINE TRUTH NAMED(is_moderate)(NUMBER unit) {
  return (unit >= 1 / LARGEST_UNIT) & (unit <= LARGEST_UNIT);
}

#define GATHER(field, count, to)                   \
  for (int at = 0; at < (count); at++) {           \
    NUMBER entry;                                  \
    EACH_LANE entry[lane] = tasks[lane].field[at]; \
    (to)[at] = entry;                              \
  }

/* Replace S by its symmetric part, and return whether it was nearly that. */
INLINE TRUTH NAMED(symmetrize)(int n, NUMBER *S) {
  TRUTH is_symmetric = ZERO == 0;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < i; j++) {
      const NUMBER below = S[i * n + j], above = S[j * n + i], mean = (below + above) / 2;
      const NUMBER excess = (below - above) * (1 / SLIGHT_ASYMMETRY);
      is_symmetric &= excess * excess <= mean * mean + ABS(S[i * n + i] * S[j * n + j]);
      S[i * n + j] = S[j * n + i] = mean;
    }
  return is_symmetric;
}

INLINE void NAMED(read_metric)(const Task *tasks, NAMED(Scaled) *p) {
  const int n = p->n;
  GATHER(M, n * n, p->M)
  for (int i = 0; i < n; i++) {
    p->is_valid &= NAMED(is_moderate)(p->M[i * n + i]);
    p->column_scale[i] = 1 / ROOT(p->M[i * n + i]);
  }
  for (int i = 0; i < n; i++) {
    p->g[i] *= p->column_scale[i];
    for (int k = 0; k < p->m; k++) p->A[k * n + i] *= p->column_scale[i];
    for (int j = 0; j < n; j++) {
      const NUMBER factor = p->column_scale[i] * p->column_scale[j];
      p->H[i * n + j] *= factor, p->M[i * n + j] *= factor;
    }
  }
  p->is_valid &= NAMED(symmetrize)(n, p->M);
}

/* An entry that is not finite needs no check here, since it makes the residual NaN. */
INLINE void NAMED(read_lanes)(const Task *tasks, NAMED(Scaled) *p) {
  const int n = p->n;
  NUMBER radius;
  EACH_LANE radius[lane] = tasks[lane].radius;
  GATHER(H, n * n, p->H)
  GATHER(g, n, p->g)
  GATHER(A, p->m * n, p->A)
  p->is_valid = radius > 0;
  if (p->has_M) NAMED(read_metric)(tasks, p);
  for (int k = 0; k < p->m; k++) {
    p->row_size[k] = NAMED(largest)(n, p->A + k * n);
    p->is_valid &= NAMED(is_moderate)(p->row_size[k]);
    for (int i = 0; i < n; i++) p->A[k * n + i] /= p->row_size[k];
  }

  const NUMBER curvature = NAMED(largest)(n * n, p->H), slope = NAMED(largest)(n, p->g);
  const NUMBER far = FAR_RADIUS * slope / curvature;
  const TRUTH exponent_bits = (TRUTH)(ZERO + INFINITY);
  p->is_far = radius > far;
  p->radius = CHOOSE(p->is_far, far, radius);
  p->unit = (NUMBER)((TRUTH)LARGER(curvature, slope / p->radius) & exponent_bits);
  p->is_valid &= NAMED(is_moderate)(p->radius) & NAMED(is_moderate)(p->unit);
  const NUMBER of_H = 1 / p->unit, of_g = of_H / p->radius;
  for (int i = 0; i < n * n; i++) p->H[i] *= of_H;
  for (int i = 0; i < n; i++) p->g[i] *= of_g;
  p->is_valid &= NAMED(symmetrize)(n, p->H);
}
#undef GATHER

/* Write the lower triangle of W, and return the trace of the inverse of M. That is NaN or infinite
   unless M is definite. */
INLINE NUMBER NAMED(invert_factor)(int n, const NUMBER *M, NUMBER *W, NUMBER *L) {
  NUMBER trace = ZERO;
  for (int i = 0; i < n; i++) { /* the diagonal of W holds the reciprocals of that of L */
    for (int j = 0; j < i; j++)
      L[i * n + j] = (M[i * n + j] - NAMED(dot)(j, L + i * n, L + j * n)) * W[j * n + j];
    W[i * n + i] = 1 / ROOT(M[i * n + i] - NAMED(dot)(i, L + i * n, L + i * n));
    for (int j = 0; j < i; j++) {
      NUMBER sum = ZERO;
      for (int k = j; k < i; k++) sum -= L[i * n + k] * W[k * n + j];
      W[i * n + j] = sum * W[i * n + i];
    }
    trace += NAMED(dot)(i + 1, W + i * n, W + i * n);
  }
  return trace;
}

/* Write Wv. `to` may be v. */
INLINE void NAMED(whiten)(const NAMED(Scaled) *p, const NUMBER *W, const NUMBER *v, NUMBER *to) {
  for (int i = p->n - 1; i >= 0; i--) to[i] = p->has_M ? NAMED(dot)(i + 1, W + i * p->n, v) : v[i];
}

/* Replace v by the vector of the reflection I - tau vv' that clears all of it but the first entry.
   Return what that entry becomes. */
INLINE NUMBER NAMED(make_reflector)(int n, NUMBER *v, NUMBER *tau) {
  const NUMBER squares = NAMED(dot)(n, v, v), length = ROOT(squares);
  const NUMBER image = CHOOSE(v[0] < 0, length, -length);
  v[0] -= image;
  *tau = CHOOSE(squares < NEGLIGIBLE_SQUARES, ZERO, -1 / (image * v[0]));
  return image;
}

INLINE void NAMED(reflect)(int n, const NUMBER *v, NUMBER tau, NUMBER *x) {
  const NUMBER along = tau * NAMED(dot)(n, v, x);
  for (int i = 0; i < n; i++) x[i] -= along * v[i];
}

/* Of the upper triangle of a block of order n. */
INLINE void NAMED(reflect_both_sides)(int n, const NUMBER *v, NUMBER tau, NUMBER *B, int stride,
                                      NUMBER *w) {
  for (int i = 0; i < n; i++) w[i] = ZERO;
  for (int i = 0; i < n; i++) {
    const NUMBER *row = B + i * stride, entry = v[i];
    NUMBER sum = w[i] + row[i] * entry;
    for (int j = i + 1; j < n; j++) sum += row[j] * v[j], w[j] += row[j] * entry;
    w[i] = tau * sum;
  }
  NAMED(reflect)(n, v, tau / 2, w);
  for (int i = 0; i < n; i++) {
    const NUMBER of_w = v[i], of_v = w[i];
    for (int j = i; j < n; j++) B[i * stride + j] = B[i * stride + j] - of_w * w[j] - of_v * v[j];
  }
}

/* Return the product of the squared sines of the angles between each row and those before it. */
INLINE NUMBER NAMED(remove_rows)(int n, int m, NAMED(Reduced) *r, NUMBER *work) {
  NUMBER volume = ZERO + 1;
  for (int k = 0; k < m; k++) {
    NUMBER *v = r->rows + k * n + k;
    const NUMBER squares = NAMED(dot)(n, v - k, v - k);
    r->pivots[k] = NAMED(make_reflector)(n - k, v, r->tau + k);
    volume *= r->pivots[k] * r->pivots[k] / squares;
    for (int later = 1; later < m - k; later++) NAMED(reflect)(n - k, v, r->tau[k], v + later * n);
    NAMED(reflect)(n - k, v, r->tau[k], r->c + k);
    NAMED(reflect_both_sides)(n - k, v, r->tau[k], r->B + k * n + k, n, work);
  }
  return volume;
}

INLINE void NAMED(reduce_lanes)(const NAMED(Scaled) *p, NAMED(Reduced) *r, NUMBER *work) {
  const int n = p->n, m = p->m;
  NUMBER *B = r->B, squares = ZERO;
  const NUMBER trace = p->has_M ? NAMED(invert_factor)(n, p->M, r->W, B) : ZERO + 1;
  for (int i = 0; i < n; i++) {
    if (p->has_M) {
      for (int j = 0; j < n; j++) work[j] = NAMED(dot)(i + 1, r->W + i * n, p->H + j * n);
      for (int j = i; j < n; j++) B[i * n + j] = NAMED(dot)(j + 1, r->W + j * n, work);
    } else {
      for (int j = i; j < n; j++) B[i * n + j] = p->H[i * n + j];
    }
    const NUMBER *row = B + i * n + i;
    squares += row[0] * row[0] + 2 * NAMED(dot)(n - i - 1, row + 1, row + 1);
  }
  r->size = ROOT(squares);
  NAMED(whiten)(p, r->W, p->g, r->c);
  for (int k = 0; k < m; k++) NAMED(whiten)(p, r->W, p->A + k * n, r->rows + k * n);

  /* Unit rows have no squared singular value below volume / 3, and these have squared lengths of at
     least 1 / n. */
  const NUMBER volume = NAMED(remove_rows)(n, m, r, work);
  r->condition = m > 0 ? LARGER(3.0 * n / volume, trace) : trace;
  r->magnification = trace / ROOT(volume);

  for (int j = m; j < n; j++) {
    NUMBER *v = B + j * n + j + 1;
    r->diagonal[j] = B[j * n + j];
    if (j >= n - 2) {
      r->subdiagonal[j] = j == n - 2 ? v[0] : ZERO;
      continue;
    }
    r->subdiagonal[j] = NAMED(make_reflector)(n - j - 1, v, r->tau + j);
    NAMED(reflect)(n - j - 1, v, r->tau[j], r->c + j + 1);
    NAMED(reflect_both_sides)(n - j - 1, v, r->tau[j], v + n, n, work);
  }
}

/* From z to x, in place. */
INLINE void NAMED(expand_step)(const NAMED(Scaled) *p, const NAMED(Reduced) *r, NUMBER *x) {
  const int n = p->n;
  for (int j = n - 3; j >= p->m; j--)
    NAMED(reflect)(n - j - 1, r->B + j * n + j + 1, r->tau[j], x + j + 1);
  for (int k = p->m - 1; k >= 0; k--) {
    x[k] = ZERO;
    NAMED(reflect)(n - k, r->rows + k * n + k, r->tau[k], x + k);
  }
  if (!p->has_M) return;
  for (int j = 0; j < n; j++) {
    NUMBER sum = ZERO;
    for (int i = j; i < n; i++) sum += r->W[i * n + j] * x[i];
    x[j] = sum;
  }
}

/* The y that leaves least of v + A'y, in the norm of the inverse of M. This spoils v. */
INLINE void NAMED(balance)(const NAMED(Scaled) *p, const NAMED(Reduced) *r, NUMBER *v, NUMBER *y) {
  const int n = p->n, m = p->m;
  NAMED(whiten)(p, r->W, v, v);
  for (int k = 0; k < m; k++) NAMED(reflect)(n - k, r->rows + k * n + k, r->tau[k], v + k);
  for (int k = m - 1; k >= 0; k--) {
    y[k] = -v[k] / r->pivots[k];
    for (int i = 0; i < k; i++) v[i] += r->rows[k * n + i] * y[k];
  }
}
