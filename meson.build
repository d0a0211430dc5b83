project(
  'galahad_trs',
  'c',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.4',
  # Wheels turn the stable ABI on. It is off here because a free-threaded Python has none.
  default_options: ['buildtype=release', 'c_std=gnu11', 'python.allow_limited_api=false'],
)

if not add_languages('fortran', native: false, required: false)
  error(
    'galahad_trs needs gfortran, which was not found. Install it ("apt install gfortran",',
    '"dnf install gcc-gfortran" or "brew install gcc"), or name it in the FC variable.',
  )
endif
add_languages('cython', native: false)

fs = import('fs')
python = import('python').find_installation(pure: false)

# In a cross build, only the builder's Python has the build's requirements.
builder = meson.is_cross_build() ? find_program('python', native: true) : python
prepare = [builder, files('ci/prepare_galahad.py')]
prepared = run_command(prepare, 'before', check: false)
if prepared.returncode() != 0
  error(prepared.stderr().strip())
endif
foreach input : prepared.stdout().strip().splitlines()
  fs.read(input)  # reading a file makes Meson configure again when it changes
endforeach
galahad = subproject('galahad')
run_command(prepare, 'after', check: true)

subdir('galahad_trs')
