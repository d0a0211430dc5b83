c = meson.get_compiler('c')
fortran = meson.get_compiler('fortran')

fs.read('_native/fields.toml')  # configure again when it changes
configure_file(
  input: '_native/generate.py',
  output: 'struct_classes.pxi',
  command: [python, '@INPUT@', 'cython'],
  capture: true,
)

# Export the module's entry point alone, so that another GALAHAD can share the process.
link_args = []
if host_machine.system() == 'darwin'
  link_args += ['-Wl,-exported_symbol,_PyInit__core', '-Wl,-dead_strip']
elif host_machine.system() != 'windows'
  link_args += ['-Wl,--version-script=' + meson.current_source_dir() / '_native/exports.map']
  link_args += ['-Wl,--gc-sections']
endif

python.extension_module(
  '_core',
  '_native/_core.pyx',
  cython_args: ['-I', meson.current_build_dir(), '--module-name', 'galahad_trs._core'],
  c_args: c.get_supported_arguments('-fno-math-errno'),
  dependencies: galahad.get_variable('galahad_dep'),
  link_args: link_args,
  link_language: 'fortran',
  install: true,
  subdir: 'galahad_trs',
)

configure_file(
  input: '_build.py.in',
  output: '_build.py',
  configuration: {
    'VERSION': meson.project_version(),
    'GALAHAD': galahad.get_variable('galahad_dep').version(),
    'C': c.get_id() + ' ' + c.version(),
    'FORTRAN': fortran.get_id() + ' ' + fortran.version(),
    'CYTHON': meson.get_compiler('cython').version(),
  },
  install_dir: python.get_install_dir() / 'galahad_trs',
  install_tag: 'python-runtime',
)

python.install_sources(
  '__init__.py',
  '_batch.py',
  '_blas.py',
  '_build.pyi',
  '_config.py',
  '_constraints.py',
  '_core.pyi',
  '_dictionaries.py',
  '_errors.py',
  '_objective.py',
  '_operands.py',
  '_result.py',
  '_solver.py',
  '_specfile.py',
  '_storage.py',
  '_structs.pyi',
  '_trs_data.py',
  'capi.py',
  'optimize.py',
  'py.typed',
  'trs.py',
  subdir: 'galahad_trs',
)
