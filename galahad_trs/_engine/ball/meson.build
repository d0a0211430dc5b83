names = '''
  __init__.py corrections.pyx dense_squares.pyx dual.pyx gram.pyx large.pyx normal_equations.pyx
  quadratic.pyi quadratic.pyx squares.pyx
'''.split()
