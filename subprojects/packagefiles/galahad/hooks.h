/* What the extension can tell the patched Fortran, and the ordering that it borrows. */
#ifndef HOOKS_H
#define HOOKS_H

#include <stdbool.h>
#include <stdint.h>

/* Whether GALAHAD reads its clocks in the calling thread. Returns the earlier setting. */
bool set_timing(bool on);

/* TRS calls this before each factorization, and gives up if it returns true. */
extern int (*interrupt_hook)(void);

/* Writes out what Fortran has buffered for standard output and standard error. */
void flush_fortran_output(void);

int nested_dissection(int32_t n, int32_t *start, int32_t *neighbours, int32_t *order,
                      int32_t *position);

#endif
