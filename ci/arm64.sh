#!/usr/bin/env bash
# Cross-builds the wheel for Linux arm64, and runs the tests on it under QEMU (Debian).
# The tests hold the accuracy problems. Arguments go to pytest.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

need_packages gfortran-aarch64-linux-gnu qemu-user
work="$PWD/build/arm64" prefix=aarch64-linux-gnu
root="$work/root"
mkdir -p "$work"/{apt/lists/partial,apt/archives/partial,root}

# Unpack the distribution's arm64 Python beside the build, and leave the system's packages alone.
if [ ! -e "$root/usr/bin/python3" ]; then
  touch "$work/apt/status"
  options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
    -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
  apt-get "${options[@]}" update
  apt-get "${options[@]}" install -y --download-only --no-install-recommends \
    python3 libpython3-dev libgfortran5 libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  find "$root" -type l -lname '/*' -exec sh -c 'ln -sfn "$1$(readlink "$2")" "$2"' - "$root" {} \;
fi
version="$(readlink "$root/usr/bin/python3")" version="${version#python}"
python="$root/usr/bin/emulated-python"
cat > "$python" << END
#!/bin/sh
export PYTHONPATH="$work/site\${PYTHONPATH:+:\$PYTHONPATH}"
exec qemu-aarch64 -cpu cortex-a72 -L "$root" -0 "$python" "$root/usr/bin/python3" "\$@"
END
chmod +x "$python"
cat > "$work/cross.ini" << END
[binaries]
c = '$prefix-gcc'
fortran = '$prefix-gfortran'
ar = '$prefix-ar'
strip = '$prefix-strip'
python = '$python'
[built-in options]
c_args = ['-idirafter', '$root/usr/include']
[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END

enter_environment "$work/venv" "${PYTHON:-python$version}" # which must be of the same version
install_build_tools
target=(--target "$work/site" --upgrade --only-binary :all: --python-version "$version"
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --platform linux_aarch64)
install_pinned "${target[@]}" --group test scipy
_PYTHON_HOST_PLATFORM=linux-aarch64 pip wheel -q --no-deps --no-build-isolation -w "$work" \
  -Cbuild-dir="$work/build" -Csetup-args=--cross-file="$work/cross.ini" .
pip install -q "${target[@]}" --no-deps "$work"/galahad_trs-*.whl
# Emulation answers neither for memory nor for linking, and is too slow for the largest problems.
OPENBLAS_NUM_THREADS=1 "$python" -P -m pytest -m "not unsanitized" -k "not large_planted" "$@"
