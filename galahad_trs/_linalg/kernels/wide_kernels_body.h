/* The kernels of wide_kernels.h, for vectors of WIDTH numbers. Matrices are stored by columns, and
   of a symmetric one only the lower triangle is read. Each kernel takes its first n % WIDTH columns
   one by one, so that the rest is whole tiles. */
#define VECTOR NAMED(vector)
typedef double VECTOR __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define AT(place) (*(VECTOR *)(place))
#define UNROLLED _Pragma("GCC unroll 8")
#define UNROLLED_STRIP _Pragma("GCC unroll 12")
#define INLINE static inline TARGET __attribute__((always_inline))

INLINE double NAMED(total)(const VECTOR *v) {
#if WIDTH == 8
  const Quartet four = (Quartet){(*v)[0], (*v)[1], (*v)[2], (*v)[3]} +
                       (Quartet){(*v)[4], (*v)[5], (*v)[6], (*v)[7]};
  const Pair two = (Pair){four[0], four[1]} + (Pair){four[2], four[3]};
#elif WIDTH == 4
  const Pair two = (Pair){(*v)[0], (*v)[1]} + (Pair){(*v)[2], (*v)[3]};
#else
  const Pair two = *v;
#endif
  return two[0] + two[1];
}

/* Subtract the earlier columns of L from a tile of `count` vectors in each of the WIDTH columns
   from j on. Then, given the inverses of their pivots, divide it by their diagonal block. Each
   vector of rows has entries only in the `reach` columns before its own. */
INLINE void NAMED(finish_tile)(const int count, double *a, size_t stride, int reach, int row, int j,
                               const double *inverses) {
  VECTOR tile[3][WIDTH];
  double *corner = a + j * stride + row;
  UNROLLED for (int c = 0; c < WIDTH; c++)
    UNROLLED for (int r = 0; r < count; r++) tile[r][c] = AT(corner + c * stride + r * WIDTH);
  int earlier = row > reach ? row - reach : 0;
  UNROLLED for (int reached = 1; reached <= count; reached++) {
    const int next = row + reached * WIDTH - reach, end = reached < count && next < j ? next : j;
    for (const double *column = a + earlier * stride; earlier < end; earlier++, column += stride)
      UNROLLED for (int c = 0; c < WIDTH; c++)
        UNROLLED for (int r = 0; r < reached; r++)
          tile[r][c] -= AT(column + row + r * WIDTH) * column[j + c];
  }
  UNROLLED for (int c = 0; c < WIDTH; c++)
    UNROLLED for (int r = 0; r < count; r++) {
      if (inverses) {
        UNROLLED for (int k = 0; k < c; k++) tile[r][c] -= tile[r][k] * a[(j + k) * stride + j + c];
        tile[r][c] *= inverses[c];
      }
      AT(corner + c * stride + r * WIDTH) = tile[r][c];
    }
}

/* Finish these rows of these columns. A strip of rows stays in cache for all the columns. */
static TARGET void NAMED(finish_rows)(double *a, size_t stride, int reach, int top, int bottom,
                                      int left, int right, const double *inverses) {
  for (int row = top; row < bottom; row += 3 * WIDTH)
    for (int j = left; j < right; j += WIDTH) {
      const double *own = inverses + j - left;
      if (bottom - row >= 3 * WIDTH) NAMED(finish_tile)(3, a, stride, reach, row, j, own);
      else if (bottom - row == 2 * WIDTH) NAMED(finish_tile)(2, a, stride, reach, row, j, own);
      else NAMED(finish_tile)(1, a, stride, reach, row, j, own);
    }
}

/* Factorize the diagonal block from column j on, and write the inverses of its pivots. */
INLINE int NAMED(finish_corner)(double *a, size_t stride, int reach, int j, double *inverses) {
  double *corner = a + j * stride + j;
  VECTOR block[WIDTH];
  UNROLLED for (int c = 1; c < WIDTH; c++) /* whatever was there might be slow to work with */
    UNROLLED for (int i = 0; i < c; i++) corner[c * stride + i] = 0;
  NAMED(finish_tile)(1, a, stride, reach, j, j, NULL);
  UNROLLED for (int c = 0; c < WIDTH; c++) block[c] = AT(corner + c * stride);
  UNROLLED for (int c = 0; c < WIDTH; c++) {
    const double pivot = block[c][c], reciprocal = 1 / pivot, root = sqrt(pivot);
    if (!(pivot > 0)) return 0;
    UNROLLED for (int k = c + 1; k < WIDTH; k++) block[k] -= block[c] * (block[c][k] * reciprocal);
    AT(corner + c * stride) = block[c] * (inverses[c] = 1 / root);
    corner[c * stride + c] = root;
  }
  return 1;
}

/* Left-looking Cholesky. Returns whether a is positive definite. It overwrites some entries just
   above the diagonal too. */
static TARGET int NAMED(factorize)(int n, double *a, size_t stride) {
  const int first = n % WIDTH;
  for (int j = 0; j < first; j++) {
    double *column = a + j * stride;
    for (int k = 0; k < j; k++) {
      const double *earlier = a + k * stride, weight = earlier[j];
      for (int i = j; i < first; i++) column[i] -= weight * earlier[i];
      for (int i = first; i < n; i += WIDTH) AT(column + i) -= weight * AT(earlier + i);
    }
    if (!(column[j] > 0)) return 0;
    const double inverse = 1 / (column[j] = sqrt(column[j]));
    for (int i = j + 1; i < first; i++) column[i] *= inverse;
    for (int i = first; i < n; i += WIDTH) AT(column + i) *= inverse;
  }
  for (int left = first; left < n; left += PANEL) {
    const int right = left + PANEL < n ? left + PANEL : n;
    double inverses[PANEL];
    for (int j = left; j < right; j += WIDTH) {
      if (!NAMED(finish_corner)(a, stride, n, j, inverses + j - left)) return 0;
      NAMED(finish_rows)(a, stride, n, j + WIDTH, right, j, j + WIDTH, inverses + j - left);
    }
    NAMED(finish_rows)(a, stride, n, right, n, left, right, inverses);
  }
  return 1;
}

/* The same for the columns from `left` to `right` of a band, whose order is whole tiles. Each
   column has `stride` entries, from the top of its diagonal tile down. */
static TARGET int NAMED(factorize_band)(int n, int left, int right, double *a, size_t stride) {
  const int reach = stride - WIDTH;
  for (int j = left; j < right; j += WIDTH) {
    const int bottom = n - j > reach ? j + WIDTH + reach : n;
    double inverses[WIDTH];
    if (!NAMED(finish_corner)(a, stride, reach, j, inverses)) return 0;
    NAMED(finish_rows)(a, stride, reach, j + WIDTH, bottom, j, j + WIDTH, inverses);
  }
  return 1;
}

/* to = ax. */
static TARGET void NAMED(multiply)(int n, const double *a, const double *restrict x,
                                   double *restrict to) {
  const int first = n % WIDTH;
  memset(to, 0, n * sizeof(double));
  for (int j = 0; j < first; j++, a += n) {
    VECTOR sum = {0};
    for (int i = j + 1; i < first; i++) to[i] += a[i] * x[j], to[j] += a[i] * x[i];
    for (int i = first; i < n; i += WIDTH)
      AT(to + i) += AT(a + i) * x[j], sum += AT(a + i) * AT(x + i);
    to[j] += a[j] * x[j] + NAMED(total)(&sum);
  }
  typedef long long MASK __attribute__((vector_size(8 * WIDTH)));
  MASK lane;
  UNROLLED for (int i = 0; i < WIDTH; i++) lane[i] = i;
  for (int j = first; j < n; j += WIDTH, a += (size_t)WIDTH * n) {
    VECTOR sums[WIDTH], own = AT(to + j);
    UNROLLED for (int c = 0; c < WIDTH; c++) {
      const MASK entries = (MASK)AT(a + (size_t)c * n + j);
      own += (VECTOR)(entries & (lane >= c)) * x[j + c];
      sums[c] = (VECTOR)(entries & (lane > c)) * AT(x + j);
    }
    for (int i = j + WIDTH; i < n; i += WIDTH) {
      VECTOR parts[2] = {AT(to + i), {0}};
      UNROLLED for (int c = 0; c < WIDTH; c++) {
        const VECTOR entries = AT(a + (size_t)c * n + i);
        parts[c % 2] += entries * x[j + c], sums[c] += entries * AT(x + i);
      }
      AT(to + i) = parts[0] + parts[1];
    }
    UNROLLED for (int c = 0; c < WIDTH; c++) to[j + c] = own[c] + NAMED(total)(sums + c);
  }
}

/* Overwrite x with (LL')^-1 x. If the stride is less than n, L is a band as above. */
static TARGET void NAMED(substitute)(int n, const double *L, size_t stride, double *restrict x) {
  const int first = n % WIDTH, height = stride;
  for (int j = 0; j < first; j++) {
    const double *column = L + j * stride, entry = x[j] /= column[j];
    for (int i = j + 1; i < first; i++) x[i] -= entry * column[i];
    for (int i = first; i < n; i += WIDTH) AT(x + i) -= entry * AT(column + i);
  }
  for (int j = first; j < n; j += WIDTH) {
    const double *panel = L + j * stride;
    double solved[WIDTH];
    UNROLLED for (int c = 0; c < WIDTH; c++) {
      solved[c] = x[j + c];
      UNROLLED for (int k = 0; k < c; k++) solved[c] -= panel[k * stride + j + c] * solved[k];
      x[j + c] = solved[c] *= 1 / panel[c * stride + j + c];
    }
    for (int i = j + WIDTH; i < n && i - j < height; i += WIDTH) {
      VECTOR rest = AT(x + i);
      UNROLLED for (int c = 0; c < WIDTH; c++) rest -= AT(panel + c * stride + i) * solved[c];
      AT(x + i) = rest;
    }
  }
  for (int j = n - WIDTH; j >= first; j -= WIDTH) {
    const double *panel = L + j * stride;
    VECTOR sums[WIDTH] = {{0}};
    double solved[WIDTH];
    for (int i = (n - j > height ? j + height : n) - WIDTH; i > j; i -= WIDTH)
      UNROLLED for (int c = 0; c < WIDTH; c++) sums[c] += AT(panel + c * stride + i) * AT(x + i);
    UNROLLED for (int c = WIDTH - 1; c >= 0; c--) {
      solved[c] = x[j + c] - NAMED(total)(sums + c);
      UNROLLED for (int k = WIDTH - 1; k > c; k--)
        solved[c] -= panel[c * stride + j + k] * solved[k];
      x[j + c] = solved[c] *= 1 / panel[c * stride + j + c];
    }
  }
  for (int j = first - 1; j >= 0; j--) {
    const double *column = L + j * stride;
    VECTOR sum = {0};
    for (int i = first; i < n; i += WIDTH) sum += AT(column + i) * AT(x + i);
    for (int i = j + 1; i < first; i++) x[j] -= column[i] * x[i];
    x[j] = (x[j] - NAMED(total)(&sum)) / column[j];
  }
}

/* Householder's reduction to tridiagonal form, stored as LAPACK's dsytrd does. A tail whose squares
   add up to no more than `negligible` is dropped. Each column is padded with zeros, and each
   reflector is zero above its head, so that all loops are over whole vectors. */
static TARGET void NAMED(reduce)(int n, double *a, double *diagonal, double *subdiagonal,
                                 double *tau, double negligible) {
  enum { SIZE = LARGEST_TO_REDUCE };
  double S[SIZE][SIZE] __attribute__((aligned(64))), v[SIZE], w[SIZE];
  const int end = (n + WIDTH - 1) / WIDTH * WIDTH;
  for (int j = 0; j < n; j++) {
    AT(S[j] + end - WIDTH) = (VECTOR){0};
    for (int i = 0; i < j; i++) S[j][i] = a[i * n + j];
    for (int i = j; i < n; i++) S[j][i] = a[j * n + i];
  }
  for (int j = 0; j < n; j++) {
    const int top = (j + 1) / WIDTH * WIDTH;
    VECTOR sum = {0};
    diagonal[j] = S[j][j], subdiagonal[j] = j + 1 < n ? S[j][j + 1] : 0, tau[j] = 0;
    if (j + 2 >= n) continue;
    VECTOR lane;
    UNROLLED for (int i = 0; i < WIDTH; i++) lane[i] = top + i;
    typedef long long MASK __attribute__((vector_size(8 * WIDTH)));
    AT(S[j] + top) = (VECTOR)((MASK)AT(S[j] + top) & (lane > j + 1.0));
    for (int i = top; i < end; i += WIDTH) sum += AT(S[j] + i) * AT(S[j] + i);
    const double lead = subdiagonal[j], tail = NAMED(total)(&sum);
    if (!(tail > negligible)) continue;
    const double head = subdiagonal[j] = -copysign(sqrt(lead * lead + tail), lead);
    const double factor = 1 / (lead - head), weight = tau[j] = (head - lead) / head;
    const VECTOR unit = (VECTOR)((MASK)((VECTOR){0} + 1) & (lane == j + 1.0));
    AT(v + top) = AT(S[j] + top) * factor + unit;
    for (int i = top + WIDTH; i < end; i += WIDTH) AT(v + i) = AT(S[j] + i) * factor;

    sum = (VECTOR){0};
    for (int i = top; i < end; i += WIDTH) { /* w = weight Sv */
      VECTOR parts[4] = {{0}};
      int k = j + 1;
      for (; k + 4 <= n; k += 4)
        UNROLLED for (int c = 0; c < 4; c++) parts[c] += AT(S[k + c] + i) * v[k + c];
      for (; k < n; k++) parts[0] += AT(S[k] + i) * v[k];
      AT(w + i) = ((parts[0] + parts[1]) + (parts[2] + parts[3])) * weight;
      sum += AT(w + i) * AT(v + i);
    }
    const double along = weight / 2 * NAMED(total)(&sum);
    for (int i = top; i < end; i += WIDTH) AT(w + i) -= along * AT(v + i);
    for (int i = top; i < end; i += WIDTH) {
      const VECTOR of_v = AT(v + i), of_w = AT(w + i);
      for (int k = j + 1; k < n; k++) AT(S[k] + i) = AT(S[k] + i) - of_w * v[k] - of_v * w[k];
    }
    memcpy(a + j * n + j + 1, v + j + 1, (n - j - 1) * sizeof(double));
  }
}

INLINE double NAMED(strip_dot)(const double *a, const double *b) {
  VECTOR sums[2] = {{0}};
  UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++)
    sums[i % 2] += AT(a + i * WIDTH) * AT(b + i * WIDTH);
  sums[0] += sums[1];
  return NAMED(total)(sums);
}

/* Apply the reflectors of columns j and j + 1 to the columns from `left` to `right`, in those rows
   of R and in the strip. Both stay in registers. The overlap is their inner product. */
INLINE void NAMED(reflect_strip)(int n, double *restrict R, double *restrict strip, int j,
                                 const double *tau, double overlap, int left, int right) {
  double *upper = R + (size_t)j * n, *lower = upper + n;
  VECTOR u[STRIP_VECTORS], v[STRIP_VECTORS];
  UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++) {
    u[i] = AT(strip + (j * STRIP_VECTORS + i) * WIDTH);
    v[i] = AT(strip + ((j + 1) * STRIP_VECTORS + i) * WIDTH);
  }
  /* Three loops, since a processor does not look far enough ahead to overlap whole columns. */
  VECTOR dots[FOLDED_TOGETHER][2];
  double factors[FOLDED_TOGETHER][2];
  for (int k = left; k < right; k++) {
    const double *column = strip + k * STRIP_VECTORS * WIDTH;
    VECTOR sums[4] = {{0}};
    UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++) {
      sums[i % 2] += u[i] * AT(column + i * WIDTH);
      sums[2 + i % 2] += v[i] * AT(column + i * WIDTH);
    }
    dots[k - left][0] = sums[0] + sums[1], dots[k - left][1] = sums[2] + sums[3];
  }
  for (int k = left; k < right; k++) {
    const double of_u = NAMED(total)(dots[k - left]), of_v = NAMED(total)(dots[k - left] + 1);
    upper[k] -= factors[k - left][0] = tau[j] * (upper[k] + of_u);
    lower[k] -= factors[k - left][1] =
        tau[j + 1] * (lower[k] + (of_v - factors[k - left][0] * overlap));
  }
  for (int k = left; k < right; k++) {
    double *column = strip + k * STRIP_VECTORS * WIDTH;
    const double first = factors[k - left][0], second = factors[k - left][1];
    UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++)
      AT(column + i * WIDTH) = AT(column + i * WIDTH) - first * u[i] - second * v[i];
  }
}

/* Make the reflector that takes a column of the strip into the head, and return its tau. */
INLINE double NAMED(make_reflector)(double *head, double *column) {
  const double lead = *head, tail = NAMED(strip_dot)(column, column), squares = lead * lead + tail;
  double size = sqrt(squares);
  if (!(tail > 1e-280 && squares < 1e280)) {
    size = careful_length(STRIP_VECTORS * WIDTH, column);
    if (size < DBL_MIN) return 0;
    size = hypot(lead, size);
  }
  *head = -copysign(size, lead);
  const double factor = 1 / (lead - *head);
  UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++) AT(column + i * WIDTH) *= factor;
  return 1 - lead / *head;
}

/* Replace R, which is stored by rows, with the triangle of a QR factorization of R above a strip
   of STRIP_VECTORS * WIDTH rows. A few columns at a time get all their reflections, in pairs. `tau`
   has room for 2n numbers. */
static TARGET void NAMED(fold)(int n, double *R, double *strip, double *tau) {
  double *overlaps = tau + n;
  for (int left = 0; left < n; left += FOLDED_TOGETHER) {
    const int right = left + FOLDED_TOGETHER < n ? left + FOLDED_TOGETHER : n;
    for (int j = 0; j < left; j += 2)
      NAMED(reflect_strip)(n, R, strip, j, tau, overlaps[j], left, right);
    for (int j = left; j < right; j += 2) {
      double *head = R + (size_t)j * (n + 1), *u = strip + j * STRIP_VECTORS * WIDTH;
      double *v = u + STRIP_VECTORS * WIDTH;
      tau[j] = NAMED(make_reflector)(head, u);
      if (j + 1 == n) return;
      const double factor = tau[j] * (head[1] + NAMED(strip_dot)(u, v));
      head[1] -= factor;
      UNROLLED_STRIP for (int i = 0; i < STRIP_VECTORS; i++)
        AT(v + i * WIDTH) -= factor * AT(u + i * WIDTH);
      tau[j + 1] = NAMED(make_reflector)(head + n + 1, v);
      overlaps[j] = NAMED(strip_dot)(u, v);
      NAMED(reflect_strip)(n, R, strip, j, tau, overlaps[j], j + 2, right);
    }
  }
}

#undef WIDTH
#undef NAMED
#undef TARGET
#undef VECTOR
#undef AT
#undef UNROLLED
#undef UNROLLED_STRIP
#undef INLINE
