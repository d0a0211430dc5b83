#!/usr/bin/env bash
# Measures the parts named, or all, and rewrites their tables and plots in docs/.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_groups benchmark
install_checkout build/release

export_official_variables
export OMP_PLACES=sockets # or those would pin us to one core
export PYTHONPATH=tests PYTHONWARNINGS=ignore MPLBACKEND=agg
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
[ $# -gt 0 ] || set -- speed without-scipy entries threads structures factors scaling many \
  least_squares boxes constraints curve_fits minimization large_minimization bounds large accuracy \
  best_fits low_rank cliffs
for part in "$@"; do
  case $part in
    speed | without-scipy) python benchmarks/speed.py "$part" ;;
    threads) env -u OPENBLAS_NUM_THREADS -u OMP_NUM_THREADS python benchmarks/threads.py ;;
    *) python "benchmarks/$part.py" ;;
  esac
done
