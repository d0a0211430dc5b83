/* What the extension can tell the patched Fortran, and the routines that it borrows. */
#ifndef HOOKS_H
#define HOOKS_H

#include <stdbool.h>
#include <stdint.h>

/* Whether GALAHAD reads its clocks in the calling thread. Returns the earlier setting. */
bool set_timing(bool on);

/* TRS calls this before each factorization, and the orderings now and then. Once it has returned
   true they give up, until take_interrupt, which says whether that happened in this thread. */
extern int (*interrupt_hook)(void);
bool galahad_interrupted(void);
bool take_interrupt(void);

/* Writes out what Fortran has buffered for standard output and standard error. */
void flush_fortran_output(void);

/* TRS's diagonal solver on the unit ball. It returns the multiplier. `work` is what
   new_diagonal_work gave, which is null without memory. */
void *new_diagonal_work(double tolerance);
void free_diagonal_work(void *work);
double solve_diagonal(void *work, int n, const double *c, const double *d, double *x);

/* AMD, on a 1-based graph that it overwrites. `neighbours` has room for `room` entries, of which
   `used` are filled, and `work` for 6n. */
void minimum_degree(int n, int *start, int *degree, int *neighbours, int used, int room,
                    int *order, int *work);

int nested_dissection(int32_t n, int32_t *start, int32_t *neighbours, int32_t *order,
                      int32_t *position);

#endif
