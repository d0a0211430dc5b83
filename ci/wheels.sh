#!/usr/bin/env bash
# Builds the sdist of the last commit, and from it the wheels for Linux x86-64, into dist/: one on the
# stable ABI, and one for free-threaded Python. Then runs the tests in each setup named, or in all.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

declare -A from_conda=( # each setup's Python
  [3.11]="python=3.11" [3.12]="python=3.12" [3.13]="python=3.13" [3.14]="python=3.14"
  [3.15]="python=3.15"
  [3.14t]="python-freethreading=3.14" [mkl]="python=3.13 numpy libblas=*=*mkl"
)
oldest() { sed -n "s/.*\"$1>=\([0-9.]*\)\".*/$1==\1.*/p" pyproject.toml | head -1; }
pinned="--constraint ci/constraints.txt"
declare -A from_pip=( # between them: the oldest and the newest NumPy, each with SciPy and without
  [3.11]="$(oldest numpy) $(oldest scipy)" [3.12]="$(oldest numpy)" [3.13]="$pinned numpy"
  [3.14]="$pinned --group test-all" [3.15]="$pinned scipy" [3.14t]="$pinned scipy" [mkl]="numpy"
)
[ $# -gt 0 ] || set -- 3.11 3.12 3.13 3.14 3.15 3.14t mkl
work="$PWD/build/wheels" dist="$PWD/dist"

enter_environment build/wheel-venv
install_groups wheel
conda_environment "$work/compilers" gcc_linux-64=14 gfortran_linux-64=14 sysroot_linux-64=2.17 actionlint
"$work/compilers/bin/actionlint"
prefix="$work/compilers/bin/x86_64-conda-linux-gnu"

rm -rf "$work"/{source,built} "$dist"/galahad_trs-*{linux*.whl,.tar.gz}
FC="$prefix-gfortran" python -m build --sdist --outdir "$dist" . > "$work/sdist.log"
if tar -tzf "$dist"/*.tar.gz | grep galahad_optrove; then
  echo "The sdist must hold none of GALAHAD" >&2
  exit 1
fi
mkdir "$work/source"
tar -xzf "$dist"/*.tar.gz -C "$work/source" --strip-components 1

python_of() {
  read -ra packages <<< "${from_conda[$1]:?is not a setup}"
  conda_environment "$work/$1" pip "${packages[@]}" >&2
  echo "$work/$1/bin/python"
}

build_wheel() { # SETUP [PIP ARGUMENTS]
  # Meson checks Cython against the headers that pkg-config finds.
  PKG_CONFIG_PATH="$work/$1/lib/pkgconfig" CC="$prefix-gcc" FC="$prefix-gfortran" AR="$prefix-ar" \
    "$(python_of "$1")" -m pip wheel -q --no-deps --build-constraint "$pins" \
    --wheel-dir "$work/built/$1" "${@:2}" "$work/source"
  LD_LIBRARY_PATH="$work/compilers/lib" auditwheel repair --strip --plat manylinux_2_17_x86_64 \
    --zip-compression-level 9 --wheel-dir "$dist" "$work/built/$1"/*.whl 2> "$work/auditwheel.log"
}

if [ "$*" != 3.14t ]; then
  build_wheel 3.11 -Csetup-args=-Dpython.allow_limited_api=true
  abi3audit --strict "$dist"/galahad_trs-*-abi3-*linux*.whl
fi
[[ "$*" != *3.14t* ]] || build_wheel 3.14t
ls -l "$dist"
if find "$dist" -name '*.whl' -size +6000000c | grep .; then
  echo "That wheel is over 6 MB" >&2
  exit 1
fi

run_tests() {
  local python
  python="$(python_of "$1")"
  read -ra packages <<< "${from_pip[$1]}"
  "$python" -m pip install -q --only-binary :all: --constraint "$pins" --group test
  "$python" -m pip install -q --only-binary :all: "${packages[@]}"
  "$python" -m pip install -q --no-index --no-deps --force-reinstall --find-links "$dist" galahad_trs
  "$python" -P -c "import galahad_trs; galahad_trs.show_config()"
  REPAIRED_WHEEL=1 "$python" -P -m pytest -q -rfE --tb=short -p no:cacheprovider
}

cd "$work/source"
for setup in "$@"; do
  while [ "$(jobs -r | wc -l)" -ge "$(nproc)" ]; do sleep 1; done
  rm -f "$work/$setup.passed"
  (run_tests "$setup" && touch "$work/$setup.passed") &> "$work/$setup.log" &
done
wait
for setup in "$@"; do
  echo "$setup: $(grep BLAS "$work/$setup.log" | head -1); $(tail -1 "$work/$setup.log")"
done
for setup in "$@"; do
  [ -e "$work/$setup.passed" ] || { cat "$work/$setup.log" && exit 1; }
done
