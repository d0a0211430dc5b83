#!/usr/bin/env bash
# Measures the parts named, or all, and rewrites their tables and plots in docs/.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_checkout build/release --group benchmark

# The official wheel needs these. Without OMP_PLACES, they would pin us to one core.
export OMP_CANCELLATION=TRUE OMP_PROC_BIND=TRUE OMP_PLACES=sockets
export GLIBC_TUNABLES=glibc.rtld.execstack=2
export PYTHONPATH=tests PYTHONWARNINGS=ignore MPLBACKEND=agg
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
[ $# -gt 0 ] || set -- speed without-scipy structures factors scaling \
  minimization large_minimization accuracy
for part in "$@"; do
  case $part in
    speed | without-scipy) python benchmarks/speed.py "$part" ;;
    *) python "benchmarks/$part.py" ;;
  esac
done
