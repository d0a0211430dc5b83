c = meson.get_compiler('c')
fortran = meson.get_compiler('fortran')
galahad_dep = galahad.get_variable('galahad_dep')

fs.read('_galahad/fields.toml')  # configure again when it changes
configure_file(
  input: '_galahad/generate.py',
  output: 'struct_classes.pxi',
  command: [python, '@INPUT@', 'cython'],
  capture: true,
)

# Export each module's entry point alone, so that another GALAHAD can share the process.
link_args = []
if host_machine.system() == 'darwin'
  link_args += ['-Wl,-exported_symbol,_PyInit_*', '-Wl,-dead_strip']
elif host_machine.system() == 'windows'
  link_args += ['-static', '-Wl,--gc-sections']  # so that no DLL of MinGW's is needed
else
  link_args += ['-Wl,--version-script=' + meson.current_source_dir() / 'exports.map']
  link_args += ['-Wl,--gc-sections', '-Wl,--hash-style=gnu']
endif

cython_args = ['-3', '-I', meson.project_source_root(), '-I', meson.current_build_dir()]
foreach directive : '''cdivision=True cpow=True boundscheck=False wraparound=False binding=False
    auto_pickle=False autotestdict=False freethreading_compatible=True'''.split()
  cython_args += ['-X', directive]
endforeach

c_args = c.get_supported_arguments('-fno-math-errno', '-fno-plt', '-fopenmp-simd')
# GCC 13 copies some structs through MMX registers, and does not clear them. That makes the next x87
# instruction give NaN, in MinGW's maths library and in the caller's long doubles.
if host_machine.cpu_family() == 'x86_64'
  c_args += c.get_supported_arguments('-mno-mmx')
endif
unaligned_moves = '-Wa,-muse-unaligned-vector-move'  # see wide_kernels.h; from binutils 2.38 on
if host_machine.system() == 'windows' and c.has_argument(unaligned_moves)
  c_args += [unaligned_moves, '-DHAS_UNALIGNED_MOVES']
endif
if get_option('postconditions')
  c_args += '-DHAS_POSTCONDITIONS=1'
endif

# These gain nothing from being optimized for speed, so they are made small.
mostly_python_calls = '''_engine/parts _galahad/log _galahad/structs
  optimize/_least_squares/driver optimize/_curves/many optimize/_minimizers/descent'''.split()

# Each folder's meson.build lists its Cython modules, and the files that are installed as they are.
modules = []
sources = ['__init__.py', '_build.pyi', '_errors.py', 'py.typed']
foreach folder : '''
    _arguments _engine _engine/ball _engine/constraints _engine/constraints/convex
    _engine/constraints/descent _engine/constraints/objectives _engine/constraints/region
    _engine/many _engine/models _engine/proof _engine/routes _front _galahad _linalg _linalg/bases
    _linalg/factors capi optimize optimize/_curves optimize/_fits optimize/_least_squares
    optimize/_minimizers trs'''.split()
  subdir(folder)
  foreach name : names
    if name.endswith('.pyx')
      modules += folder / fs.stem(name)
    else
      sources += folder / name
    endif
  endforeach
endforeach

foreach path : modules
  links = path == '_galahad/library'
  python.extension_module(
    fs.name(path),
    path + '.pyx',
    cython_args: cython_args + ['--module-name', 'galahad_trs.' + path.replace('/', '.')],
    c_args: c_args,
    override_options: path in mostly_python_calls ? ['optimization=s'] : [],
    include_directories: '_linalg/kernels',
    dependencies: links ? galahad_dep : galahad_dep.partial_dependency(includes: true),
    link_args: link_args,
    link_language: links ? 'fortran' : 'c',
    limited_api: '3.11',
    install: true,
    subdir: 'galahad_trs' / fs.parent(path),
  )
endforeach

configure_file(
  input: '_build.py.in',
  output: '_build.py',
  configuration: {
    'VERSION': meson.project_version(),
    'GALAHAD': galahad_dep.version(),
    'C': c.get_id() + ' ' + c.version(),
    'FORTRAN': fortran.get_id() + ' ' + fortran.version(),
    'CYTHON': meson.get_compiler('cython').version(),
  },
  install_dir: python.get_install_dir() / 'galahad_trs',
  install_tag: 'python-runtime',
)

python.install_sources(sources, subdir: 'galahad_trs', preserve_path: true)
