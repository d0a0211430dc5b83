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
  link_args += ['-Wl,--gc-sections']
endif

cython_args = ['-3', '-I', meson.project_source_root(), '-I', meson.current_build_dir()]
foreach directive : '''cdivision=True cpow=True boundscheck=False wraparound=False binding=False
    auto_pickle=False autotestdict=False freethreading_compatible=True'''.split()
  cython_args += ['-X', directive]
endforeach

foreach path : '''
    _galahad/runtime _galahad/library _galahad/structs
    _linalg/matrices _linalg/rank _linalg/ordering _linalg/supernodal _linalg/factor
    _linalg/spectrum
    _engine/problem _engine/ties _engine/certificate _engine/pipeline _engine/batch
    _engine/models/model _engine/models/dense _engine/models/sparse _engine/models/metric
    _engine/routes/route _engine/routes/spectral _engine/routes/lanczos _engine/routes/krylov
    _engine/routes/warm_start _engine/routes/unproven _engine/routes/inverse_space
    _engine/routes/shift_invert _least_squares/ridge _least_squares/reduction
    _least_squares/fit'''.split()
  links = path == '_galahad/library'
  python.extension_module(
    fs.name(path),
    path + '.pyx',
    cython_args: cython_args + ['--module-name', 'galahad_trs.' + path.replace('/', '.')],
    c_args: c.get_supported_arguments('-fno-math-errno', '-fopenmp-simd'),
    include_directories: '_linalg',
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

python.install_sources(
  '''__init__.py _arguments.py _errors.py _build.pyi py.typed
  _galahad/__init__.py _galahad/blas.py _galahad/library.pyi _galahad/runtime.pyi
  _galahad/structs.pyi
  _linalg/__init__.py _linalg/matrices.pyi _linalg/rank.pyi
  _engine/__init__.py _engine/pipeline.pyi _engine/batch.pyi
  _engine/models/__init__.py _engine/routes/__init__.py
  capi/__init__.py capi/_data.py capi/_instance.py capi/_specfile.py capi/_storage.py
  _front/__init__.py _front/batch.py _front/config.py _front/errors.py _front/result.py
  _front/session.py _front/solver.py
  _least_squares/__init__.py _least_squares/fit.pyi _least_squares/ridge.pyi
  _least_squares/fitter.py _least_squares/golub_kahan.py _least_squares/large.py
  _least_squares/faces.py _least_squares/problem.py _least_squares/normal_equations.py
  _bounds/__init__.py _bounds/box.py _bounds/quadratic.py _bounds/search.py _bounds/solve.py
  _bounds/start.py _bounds/units.py
  trs/__init__.py trs/_options.py trs/_tuned.py
  optimize/__init__.py optimize/_callback.py optimize/_derivatives.py optimize/_differences.py
  optimize/_loop.py optimize/_minimize.py optimize/_newton.py optimize/_options.py
  optimize/_regions.py optimize/_fitting.py optimize/_residuals.py optimize/_losses.py
  optimize/_fit_options.py optimize/_gauss_newton.py optimize/_steps.py'''.split(),
  subdir: 'galahad_trs',
  preserve_path: true,
)
