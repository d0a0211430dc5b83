#!/usr/bin/env bash
# Builds the sdist, and from it a repaired wheel for each Python named (Linux), into dist/.
# Each wheel is tested with the oldest and the newest NumPy, without SciPy and with it.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

[ $# -gt 0 ] || set -- python3
need_gfortran
enter_environment build/wheel-venv
pip install -q --group wheel
dist="$PWD/dist" work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT

python -m build --sdist --outdir "$work" . # of the last commit
if tar -tzf "$work"/*.tar.gz | grep galahad_optrove; then
  echo "The sdist must hold none of GALAHAD" >&2
  exit 1
fi
mkdir -p "$dist"
cp "$work"/*.tar.gz "$dist"
cd "$work"
tar -xzf ./*.tar.gz
cd galahad_trs-*/

oldest() { sed -n "s/.*\"$1>=\([0-9.]*\)\".*/\1/p" pyproject.toml | head -1; }

for interpreter in "$@"; do (
  rm -rf "$work"/{venv,built,repaired}
  enter_environment "$work/venv" "$interpreter"
  pip wheel -q --no-deps --wheel-dir "$work/built" .
  auditwheel repair --strip --wheel-dir "$work/repaired" "$work"/built/*.whl
  wheel="$(echo "$work"/repaired/*.whl)"
  if [ "$(wc -c < "$wheel")" -gt 4000000 ]; then
    echo "$wheel is over 4 MB" >&2
    exit 1
  fi

  case "$(python -V)" in # newer Pythons have no wheels of the oldest versions that we declare
    *" 3.11."* | *" 3.12."*) numpy="numpy==$(oldest numpy).*" scipy="scipy==$(oldest scipy).*" ;;
    *" 3.13."*) numpy="numpy==2.1.*" scipy="scipy==1.14.*" ;;
    *) numpy="numpy==2.3.*" scipy="scipy==1.16.*" ;;
  esac
  run_tests() {
    pip list 2> /dev/null | grep -E '^(numpy|scipy) '
    REPAIRED_WHEEL=1 pytest -q -rfE
  }
  pip install -q --only-binary :all: --group test "$wheel" "$numpy"
  run_tests
  pip install -q --only-binary :all: "$numpy" "$scipy"
  run_tests
  pip uninstall -q -y scipy
  pip install -q --upgrade numpy
  run_tests
  pip install -q --group test-all
  run_tests
  cp "$wheel" "$dist"
) done
ls -l "$dist"
