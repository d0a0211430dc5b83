#!/usr/bin/env bash
# Cross-builds GALAHAD for Windows with MinGW, and runs a C solve under Wine (Debian or Ubuntu).
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

need_packages gfortran-mingw-w64-x86-64 wine wine64
enter_environment build/windows-venv
install_build_tools
python ci/prepare_galahad.py before
meson subprojects download galahad > /dev/null
python ci/prepare_galahad.py after

prefix=x86_64-w64-mingw32 source="$(echo subprojects/galahad_optrove-*/)"
mkdir -p build/windows
cat > build/windows/cross.ini << END
[binaries]
c = '$prefix-gcc'
fortran = '$prefix-gfortran'
ar = '$prefix-ar'
[host_machine]
system = 'windows'
cpu_family = 'x86_64'
cpu = 'x86_64'
endian = 'little'
END
meson setup --reconfigure --buildtype release --cross-file build/windows/cross.ini \
  build/windows/library "$source" > /dev/null
ninja -C build/windows/library --quiet
$prefix-gcc -c -I "$source/include" ci/windows_solve.c -o build/windows/solve.o
$prefix-gfortran -static build/windows/solve.o build/windows/library/lib{galahad,metis}.a \
  -o build/windows/solve.exe
WINEPREFIX="$PWD/build/windows/wine" WINEDEBUG=-all wine build/windows/solve.exe
