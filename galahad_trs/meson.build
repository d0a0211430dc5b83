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
if get_option('postconditions')
  c_args += '-DHAS_POSTCONDITIONS=1'
endif

# These gain nothing from being optimized for speed, so they are made small.
mostly_python_calls = '''_engine/parts _galahad/log _galahad/structs
  optimize/_fits/driver optimize/_fits/many optimize/_minimizers/descent'''.split()

foreach path : '''
    _engine/batch _engine/parts _engine/pipeline _engine/problem _engine/request
    _engine/secular _engine/ties
    _engine/ball/quadratic _engine/ball/squares
    _engine/bounds/active_set _engine/bounds/boxed_quadratic _engine/bounds/boxed_squares
    _engine/bounds/box_driver _engine/bounds/cauchy _engine/bounds/cuts
    _engine/bounds/interior_point
    _engine/bounds/objective _engine/bounds/quadratic_faces _engine/bounds/separable
    _engine/bounds/squares_faces
    _engine/constraints/constrained _engine/constraints/dual_method _engine/constraints/exact_faces
    _engine/constraints/face_descent _engine/constraints/face_method
    _engine/constraints/penalty_faces _engine/constraints/polyhedron _engine/constraints/proximal
    _engine/constraints/row_prover _engine/constraints/weighted
    _engine/models/dense _engine/models/metric _engine/models/model
    _engine/models/reduction _engine/models/sparse
    _engine/proof/certificate _engine/proof/evidence _engine/proof/lagrangian
    _engine/proof/prover
    _engine/routes/inverse_space _engine/routes/krylov _engine/routes/lanczos
    _engine/routes/ridge _engine/routes/route _engine/routes/shift_invert
    _engine/routes/spectral _engine/routes/triangle_evidence _engine/routes/tridiagonal
    _engine/routes/unproven _engine/routes/warm_start
    _front/plain
    _galahad/library _galahad/log _galahad/runtime _galahad/structs
    _linalg/constraint_order _linalg/elimination _linalg/factor _linalg/in_cache
    _linalg/jacobian _linalg/null_space _linalg/operands _linalg/ordering _linalg/rank
    _linalg/reductions _linalg/rows _linalg/spectrum _linalg/supernodal _linalg/symmetric
    optimize/_approach optimize/_differences optimize/_loop optimize/_radius
    optimize/_fits/convergence optimize/_fits/covariance optimize/_fits/driver optimize/_fits/fit
    optimize/_fits/gauss_newton optimize/_fits/groups optimize/_fits/losses optimize/_fits/many
    optimize/_fits/scales
    optimize/_minimizers/descent'''.split()
  links = path == '_galahad/library'
  python.extension_module(
    fs.name(path),
    path + '.pyx',
    cython_args: cython_args + ['--module-name', 'galahad_trs.' + path.replace('/', '.')],
    c_args: c_args,
    override_options: path in mostly_python_calls ? ['optimization=s'] : [],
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
  '''__init__.py _build.pyi _errors.py py.typed
  _arguments/__init__.py _arguments/arrays.py _arguments/bounds.py _arguments/layouts.py
  _arguments/linear.py _arguments/operators.py _arguments/scalars.py _arguments/stacks.py
  _engine/__init__.py _engine/answer.py _engine/batch.pyi _engine/pipeline.pyi
  _engine/limits.py _engine/preconditioner.py
  _engine/ball/__init__.py _engine/ball/dual.py _engine/ball/gram.py _engine/ball/large.py
  _engine/ball/normal_equations.py _engine/ball/quadratic.pyi
  _engine/bounds/__init__.py
  _engine/constraints/__init__.py
  _engine/models/__init__.py _engine/models/metric.pyi _engine/models/products.py
  _engine/proof/__init__.py
  _engine/routes/__init__.py _engine/routes/golub_kahan.py _engine/routes/ridge.pyi
  _front/__init__.py _front/batch.py _front/config.py _front/errors.py
  _front/elastic.py _front/galahad_route.py _front/least_squares.py _front/plain.pyi
  _front/region.py _front/result.py _front/solver.py
  _galahad/__init__.py _galahad/blas.py _galahad/library.pyi _galahad/log.pyi
  _galahad/runtime.pyi _galahad/structs.pyi
  _linalg/__init__.py _linalg/operands.pyi _linalg/rank.pyi _linalg/reductions.pyi
  capi/__init__.py capi/_data.py capi/_instance.py capi/_specfile.py capi/_storage.py
  optimize/__init__.py optimize/_callback.py optimize/_differences.pyi
  optimize/_feasible_set.py optimize/_loop.pyi
  optimize/_fits/__init__.py optimize/_fits/curve_data.py optimize/_fits/curve_fit.py
  optimize/_fits/curve_fit_batch.py optimize/_fits/driver.pyi optimize/_fits/fit.pyi
  optimize/_fits/groups.pyi optimize/_fits/large_jacobian.py optimize/_fits/least_squares.py
  optimize/_fits/losses.pyi optimize/_fits/many.pyi optimize/_fits/options.py
  optimize/_fits/report.py optimize/_fits/residuals.py optimize/_fits/stacked_model.py
  optimize/_minimizers/__init__.py optimize/_minimizers/convergence.py
  optimize/_minimizers/derivatives.py
  optimize/_minimizers/descent.pyi optimize/_minimizers/methods.py
  optimize/_minimizers/minimize.py optimize/_minimizers/newton.py
  optimize/_minimizers/options.py optimize/_minimizers/regions.py optimize/_minimizers/report.py
  trs/__init__.py trs/_options.py trs/_tuned.py'''.split(),
  subdir: 'galahad_trs',
  preserve_path: true,
)
