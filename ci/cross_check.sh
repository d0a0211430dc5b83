#!/usr/bin/env bash
# Compares us with GALAHAD.jl if Julia is installed, and otherwise with the official wheel.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_checkout build/release --group test-all
if command -v julia > /dev/null; then
  export JULIA_PROJECT="$PWD/build/julia"
  julia -e 'using Pkg; Pkg.add("GALAHAD")'
fi
python ci/cross_check.py "$@"
