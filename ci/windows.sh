#!/usr/bin/env bash
# Cross-builds the wheel for Windows into dist/, and runs the tests on it in a Windows Python under
# Wine: without SciPy, and with it. It needs Debian or Ubuntu. Arguments go to pytest.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

work="$PWD/build/windows" version=3.11
home="$work/python" prefix="$work/compilers/bin/x86_64-w64-mingw32"
conda_environment "$work/compilers" gcc_bootstrap_win-64 # for the C runtime that Python uses
CONDA_OVERRIDE_WIN=10 conda_environment "$home" --platform win-64 python=$version 2> >(grep -v warning)
need_packages wine wine64 pkg-config
enter_environment "$work/venv"
install_build_tools

cat > "$work/cross.ini" << END
[binaries]
c = '$prefix-gcc'
fortran = '$prefix-gfortran'
ar = '$prefix-ar'
pkg-config = 'pkg-config'
[properties]
pkg_config_libdir = '$work'
[built-in options]
c_link_args = ['-s']
fortran_link_args = ['-s']
python.allow_limited_api = true
python.build_config = '$work/build-details.json'
[host_machine]
system = 'windows'
cpu_family = 'x86_64'
cpu = 'x86_64'
endian = 'little'
END
cat > "$work/python3.pc" << END # for Meson's check of Cython
Name: Python
Description: for Windows
Version: $version
Cflags: -I$home/include -DMS_WIN64
END
cat > "$work/build-details.json" << END # Meson 1.12 misspells one key, so it is there twice
{"schema_version": "1.0", "base_prefix": "$home", "platform": "win-amd64",
 "language": {"version": "$version"}, "implementation": {"name": "cpython"},
 "abi": {"flags": [], "extension_suffix": ".pyd", "stable_abi_suffix": ".pyd"},
 "libpython": {"dynamic": "python${version/./}.dll", "link_extensions": true,
               "dynamic_stableabi": "python3.dll", "dynamic-stableabi": "$home/python3.dll"},
 "c_api": {"headers": "include"}}
END
mkdir -p dist
rm -f dist/galahad_trs-*-win_amd64.whl
_PYTHON_HOST_PLATFORM=win-amd64 python -c 'import sys, mesonpy
mesonpy.build_wheel("dist", {"build-dir": sys.argv[1], "setup-args": "--cross-file=" + sys.argv[2]})' \
  "$work/build" "$work/cross.ini" > "$work/build.log" || { cat "$work/build.log" && exit 1; }
ls -l dist/*-win_amd64.whl

# Wine 8 lacks parts of the C runtime, and needs its output piped. No DLL of MinGW's is on the path.
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n WINEPATH="$home/Library/bin"
install() {
  install_pinned --target "$home/Lib/site-packages" --upgrade --only-binary :all: --no-compile \
    --platform win_amd64 --python-version $version "$@"
}
run_tests() {
  wine "$home/python.exe" -P -c "import galahad_trs; galahad_trs.show_config()" < /dev/null 2>&1 | cat
  wine "$home/python.exe" -P -m pytest -q --tb=short -p no:cacheprovider "$@" < /dev/null 2>&1 | cat
}
rm -rf "$home"/Lib/site-packages/{scipy,galahad_trs}*
install --group test colorama dist/galahad_trs-*-win_amd64.whl
run_tests "$@"
install --no-deps scipy
run_tests "$@"
