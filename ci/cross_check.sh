#!/usr/bin/env bash
# Compares us with GALAHAD.jl. Arguments go to cross_check.py; try --help.
start="$PWD"
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

work="$PWD/build/julia"
if ! command -v julia > /dev/null; then
  conda_environment "$work/conda" julia
  PATH="$PATH:$work/conda/bin"
fi
enter_environment .venv
install_groups test-all
install_checkout build/release
export_official_variables
export JULIA_DEPOT_PATH="$work/depot:" JULIA_PROJECT="$work/project" PYTHONPATH="$PWD/tests"

mkdir -p "$work"
if ! timeout 900 julia -e 'using Pkg; Pkg.add("GALAHAD")' &> "$work/registry.log"; then
  echo "Julia's registry did not answer. Using GALAHAD.jl from GALAHAD's source distribution,"
  echo "with the library of its official wheel."
  rm -rf "$work/packages"
  mkdir "$work/packages"
  cp ci/julia/{Accessors,Quadmath}.jl "$work/packages"
  cp -pR subprojects/galahad_optrove-*/GALAHAD.jl "$work/packages"
  mv "$work"/packages/GALAHAD.jl/{,Julia-registry-}Project.toml # whose dependencies we do not have
  export JULIA_LOAD_PATH="$work/packages:@stdlib"
  JULIA_GALAHAD_LIBRARY_PATH="$(echo "$PWD"/.venv/lib/*/site-packages/.galahad_optrove.mesonpy.libs)"
  export JULIA_GALAHAD_LIBRARY_PATH
fi
script="$PWD/ci/cross_check.py"
cd "$start"
python -P "$script" "$@"
