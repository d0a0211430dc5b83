names = '''
  __init__.py cauchy.pyx exact_misfit.pyx face_descent.pyx face_solver.pyx feasible_path.pyx
  separable.pyx sphere_search.pyx starts.pyx
'''.split()
