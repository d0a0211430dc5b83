#!/usr/bin/env bash
# Measures the parts named, and rewrites their tables and plots in docs/. By default, those are the
# parts that measure time. The slow studies accuracy, best_fits, cutest and cliffs must be named.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_groups benchmark
install_checkout build/release

export_official_variables
export OMP_PLACES=sockets # or those would pin us to one core
export PYTHONPATH=tests:examples PYTHONWARNINGS=ignore MPLBACKEND=agg
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
[ $# -gt 0 ] || set -- steps least_squares many low_rank boxes constraints fits minimization \
  entries factors
failed=()
for part in "$@"; do
  SECONDS=0
  python "benchmarks/$part.py" || failed+=("$part")
  echo "$part took $SECONDS s"
done
if [ ${#failed[@]} -gt 0 ]; then
  echo "These parts failed, so some figures may be old: ${failed[*]}" >&2
  exit 1
fi
