/* What metis_host.h declares, and the entry points through which GALAHAD orders a matrix. */
#include "hooks.h"
#include "metislib_52.h"

static _Thread_local uint64_t random_state;

void metis_raise(int signal_number);

void metis_srand(unsigned seed) { random_state = seed; }

/* The top 31 bits of Knuth's MMIX linear congruential generator. Every pass of METIS over a graph
   draws numbers, so one draw in 256 also asks whether to stop. */
int metis_rand(void) {
  random_state = random_state * 6364136223846793005u + 1442695040888963407u;
  if (random_state >> 56 == 0 && galahad_interrupted()) metis_raise(SIGMEM);
  return (int)(random_state >> 33);
}

/* METIS reports exhausted memory by a signal whose handler jumps out. Jump directly. */
void metis_raise(int signal_number) {
  if (gk_cur_jbufs >= 0) gk_sigthrow(signal_number);
}

/* All that METIS needs of its string library, which would bring in an LGPL regex engine. */
char *gk_strdup(char *text) { return strcpy(gk_malloc(strlen(text) + 1, "gk_strdup"), text); }

char *gk_strtprune(char *text, char *unwanted) {
  size_t length = strlen(text);
  while (length > 0 && strchr(unwanted, text[length - 1])) text[--length] = '\0';
  return text;
}

int galahad_nodend52_adapter(idx_t *n, idx_t *start, idx_t *neighbours, idx_t *options,
                             idx_t *order, idx_t *position) {
  idx_t base = options[METIS_OPTION_NUMBERING] == 1;
  if (start[*n] > base) return METIS_NodeND(n, start, neighbours, NULL, options, order, position);
  for (idx_t i = 0; i < *n; i++) order[i] = position[i] = i + base; /* no edges, so no fill */
  return METIS_OK;
}

/* METIS 4 and 5.1 are not built. */
void galahad_nodend4_adapter(idx_t *n, idx_t *start, idx_t *neighbours, idx_t *options,
                             idx_t *order, idx_t *position) {
  order[0] = position[0] = -1;
}

int galahad_nodend51_adapter(idx_t *n, idx_t *start, idx_t *neighbours, idx_t *options,
                             idx_t *order, idx_t *position) {
  return METIS_ERROR;
}

/* Nested dissection of a 0-based graph with default options. Returns 0, or -1 without memory. */
int nested_dissection(idx_t n, idx_t *start, idx_t *neighbours, idx_t *order, idx_t *position) {
  idx_t options[METIS_NOPTIONS];
  METIS_SetDefaultOptions(options);
  return galahad_nodend52_adapter(&n, start, neighbours, options, order, position) == METIS_OK
             ? 0
             : -1;
}
