# Replaces GALAHAD's own build: only TRS, SLS and what they use, as one static library.
project('galahad', 'c', 'fortran', version: '5.5.3', license: 'BSD-3-Clause')

fortran = meson.get_compiler('fortran')
c = meson.get_compiler('c')

without_precision = files(
  'src/clock/clock.F90',
  'src/dum/mpi.F90',
  'src/dum/pastixf_enums.F90',
  'src/dum/spmf_enums.F90',
  'src/external/hsl/hsl_kinds/hsl_kinds.f90',
  'src/external/hsl/hsl_mc68/C/hsl_mc68i_ciface.f90',
  'src/external/hsl/hsl_mc68/hsl_mc68i.f90',
  'src/external/hsl/hsl_mc78/hsl_mc78i.f90',
  'src/external/hsl/hsl_of01/hsl_of01i.f90',
  'src/external/hsl/hsl_zb01/hsl_zb01i.f90',
  'src/external/mkl_pardiso/mkl_pardiso_interface.F90',
  'src/external/pastix/pastixf_interfaces.F90',
  'src/external/pastix/spmf_interfaces.F90',
  'src/kinds/kinds.F90',
  'src/string/string.F90',
  'src/symbols/symbols.F90',
  'src/topology/topology.F90',
)

per_precision = files(
  'src/common/C/common_ciface.F90',
  'src/external/hsl/hsl_inter/hsl_inter.F90',
  'src/external/hsl/hsl_kinds/hsl_kinds_real.f90',
  'src/external/mumps/mumps_types.F90',
  'src/kinds/kinds_real.F90',
  'src/lapack/blas_inter.F90',
  'src/lapack/lapack_inter.F90',
)
foreach name : 'amd mo mop ms mu norms rand rb roots smt sort space specfile'.split()
  per_precision += files(f'src/@name@/@name@.F90')
endforeach
foreach name : 'ir nodend sils slblt sls trs'.split()
  per_precision += files(f'src/@name@/@name@.F90', f'src/@name@/C/@name@_ciface.F90')
endforeach
foreach name : 'contrib_iface numeric_subtree slblt_factor subtree types'.split()
  per_precision += files(f'src/slblt/@name@.F90')
endforeach

# GALAHAD's empty stand-ins for the solvers that are not built.
foreach name : 'mkl_pardiso mumps pardiso pastixf spmf wsmp'.split()
  per_precision += files(f'src/dum/@name@.F90')
endforeach
foreach name : 'ma57 ma77 ma86 ma87 ma97 mc64'.split()
  per_precision += files(f'src/external/hsl/hsl_@name@/C/hsl_@name@r_ciface.f90')
endforeach
foreach name : 'ma57 ma77 ma86 ma87 ma97 mc34 mc64 of01 zd11'.split()
  per_precision += files(f'src/external/hsl/hsl_@name@/hsl_@name@r.f90')
endforeach
fixed_form = []
foreach name : 'ma27 mc61 mc64 mc77'.split()
  fixed_form += files(f'src/external/hsl/@name@/@name@r.f')
endforeach

# Module names are macros, so Meson can order the files only once they are preprocessed.
root = meson.current_source_dir()
preprocess = ['-cpp', '-E', '-I' + root / 'include', '-I' + root / 'src/dum/include']
foreach name : 'DMUMPS HSL MKL_PARDISO MPI PARDISO PASTIX SMUMPS WSMP'.split()
  preprocess += '-DDUMMY_' + name
endforeach
preprocessor = find_program(fortran.cmd_array()[-1])

# The reference routines get the prefix galahad_; blas_table.c holds the plain names.
reference = files('src/lapack/blas.f90', 'src/lapack/lapack.f90')
groups = [[without_precision, 'any', 'f90', []]]
# common_ciface depends on the precision, though its name does not.
single = ['-DREAL_32', '-DGALAHAD_common_ciface=GALAHAD_common_ciface_single']
# Each precision of the reference routines brings its own copy of these.
foreach name : 'IEEECK ILAENV ILAENV2 IPARMQ LSAME XERBLA2'.split()
  single += f'-DGALAHAD_@name@=GALAHAD_@name@_S'
endforeach
foreach precision, flags : {'single': single, 'double': []}
  groups += [
    [per_precision, precision, 'f90', flags],
    [fixed_form, precision, 'f', flags],
    [reference, precision, 'f90', flags + ['-DGALAHAD_BLAS', '-DGALAHAD_LAPACK']],
  ]
endforeach
sources = files('blas_table.c', 'blas_threads.c', 'entry_points.f90', 'hooks.c', 'metis_glue.c')
foreach group : groups
  sources += generator(
    preprocessor,
    output: '@0@_@BASENAME@.@1@'.format(group[1], group[2]),
    arguments: preprocess + group[3] + ['@INPUT@', '-o', '@OUTPUT@'],
  ).process(group[0])
endforeach

metis_sources = []
foreach name : '''auxapi balance bucketsort coarsen compress contig debug error fm fortran fs
    gklib graph initpart io kwayfm kwayrefine mcore mcutil memory minconn mincover mmd ometis
    options random refine separator sfm srefine timers timing util wspace'''.split()
  metis_sources += files(f'src/nodend/metis52/@name@.c')
endforeach

sections = c.get_supported_arguments('-ffunction-sections', '-fdata-sections')
metis_include = include_directories('src/nodend/metis52/include')
metis_flags = ['-DNDEBUG', '-DUSE_GKREGEX'] + sections
metis = static_library(
  'metis',
  metis_sources,
  include_directories: metis_include,
  c_args: metis_flags + ['-w', '-include', root / 'metis_host.h'],
  gnu_symbol_visibility: 'hidden',
  override_options: ['optimization=2', 'c_std=gnu11'],
  pic: true,
)

galahad = static_library(
  'galahad',
  sources,
  include_directories: [metis_include, include_directories('src/dum/include')],
  c_args: metis_flags,
  # Without -frecursive, large local arrays are static and so shared between threads.
  fortran_args: ['-w', '-frecursive', '-ffree-line-length-none'] + sections,
  link_with: metis,
  gnu_symbol_visibility: 'hidden',
  override_options: ['optimization=2'],
  pic: true,
)

galahad_dep = declare_dependency(
  link_with: galahad,
  dependencies: host_machine.system() == 'windows' ? [] : dependency('threads'),
  include_directories: include_directories('.', 'include'),
)
