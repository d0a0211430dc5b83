/* Solves a sparse problem with the C interface, which orders it by METIS and factorizes by SLS. */
#include <math.h>
#include <stdio.h>

#include "galahad_c.h"

enum { N = 400, ENTRIES = 2 * N - 1 };

int main(void) {
  static int row[ENTRIES], column[ENTRIES];
  static double H[ENTRIES], c[N], x[N], planted[N];
  const double multiplier = 3; /* H is tridiagonal (1, -0.5, 1), so H + 3I is definite */
  double squares = 0, error = 0;
  for (int i = 0; i < N; i++) planted[i] = cos(i), squares += planted[i] * planted[i];
  for (int i = 0; i < N; i++) {
    row[i] = column[i] = i, H[i] = -0.5, c[i] -= (multiplier - 0.5) * planted[i];
    if (i == 0) continue;
    row[N + i - 1] = i, column[N + i - 1] = i - 1, H[N + i - 1] = 1;
    c[i] -= planted[i - 1], c[i - 1] -= planted[i];
  }

  void *data;
  struct trs_control_type control;
  struct trs_inform_type inform;
  int status, ignored;
  trs_initialize(&data, &control, &status);
  control.f_indexing = false;
  trs_import(&control, &data, &status, N, "coordinate", ENTRIES, row, column, NULL);
  trs_solve_problem(&data, &status, N, sqrt(squares), 0, c, ENTRIES, H, x, 0, NULL, 0, 0, NULL, NULL);
  trs_information(&data, &inform, &ignored);
  for (int i = 0; i < N; i++) error += fabs(x[i] - planted[i]);
  printf("status %d, multiplier %.12f, error %.1e\n", status, inform.multiplier, error);
  trs_terminate(&data, &control, &inform);
  return !(status == 0 && error < 1e-7);
}
