# Sourced by the scripts beside it. It leaves the shell at the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
pins="$PWD/ci/constraints.txt" # the exact version of all that the scripts install; see refresh_pins.sh

install_pinned() {
  pip install -q --constraint "$pins" "$@"
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
  as_root apt-get update -qq || true # one broken source of packages fails the whole update
  as_root apt-get install -y -qq "$@" > /dev/null
}

need_gfortran() {
  command -v "${FC:-gfortran}" > /dev/null && return
  echo "Installing gfortran"
  if command -v apt-get > /dev/null; then
    apt_install gfortran && return
  elif command -v dnf > /dev/null; then
    as_root dnf install -y -q gcc-gfortran && return
  elif command -v brew > /dev/null; then
    brew install gcc && return
  fi
  echo 'Install gfortran ("apt install gfortran", "dnf install gcc-gfortran" or "brew install gcc"), and run this again.' >&2
  exit 1
}

need_packages() { # of Debian or Ubuntu
  dpkg -s "$@" &> /dev/null || apt_install "$@"
}

# enter_environment FOLDER [PYTHON]: make a virtual environment if there is none, and use it.
enter_environment() {
  [ -x "$1/bin/python" ] || "${2:-${PYTHON:-python3}}" -m venv "$1"
  PATH="$(cd "$1" && pwd)/bin:$PATH"
  install_pinned pip
}

# from_pyproject SUBSCRIPTS: the items of that list or table, one on each line.
from_pyproject() {
  python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$1, sep='\n')"
}

build_requirements() {
  from_pyproject '["build-system"]["requires"]'
  echo ninja
}

install_build_tools() {
  build_requirements | install_pinned -r /dev/stdin
}

# install_groups GROUP ...: these are built in isolation, since some of them have no wheel.
install_groups() {
  install_pinned --build-constraint "$pins" "${@/#/--group=}"
}

# install_checkout BUILD_FOLDER [PIP ARGUMENTS]: build only what has changed, and install it.
install_checkout() {
  need_gfortran
  install_build_tools
  echo "Building galahad_trs; the first time takes a few minutes"
  install_pinned --no-build-isolation -Cbuild-dir="$1" "${@:2}" ".[scipy]"
}

# GALAHAD's own wheel fails without OpenMP's two variables, and glibc 2.41 refuses its stack.
export_official_variables() {
  local lines
  mapfile -t lines < ci/official.env
  export "${lines[@]}"
}

# conda_environment FOLDER [ARGUMENTS]: packages from conda-forge, unless the folder has them already.
conda_environment() {
  [ "$(cat "$1/.arguments" 2> /dev/null)" = "${*:2}" ] && return
  if ! command -v micromamba > /dev/null; then
    echo "$0 needs micromamba, to get ${*:2} from conda-forge. Install it, and run this again." >&2
    exit 1
  fi
  rm -rf "$1"
  micromamba create -q -y -p "$(realpath -m "$1")" --override-channels -c conda-forge "${@:2}"
  echo "${*:2}" > "$1/.arguments"
}
