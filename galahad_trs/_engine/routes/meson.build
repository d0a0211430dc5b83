names = '''
  __init__.py golub_kahan.pyx inverse_space.pyx krylov.pyx lanczos.pyx objective_error.pyx
  ridge.pyx route.pyx shift_invert.pyx spectral.pyx subspace.pyx triangle_evidence.pyx unproven.pyx
  warm_start.pyx
'''.split()
