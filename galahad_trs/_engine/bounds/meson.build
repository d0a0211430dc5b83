names = '''
  __init__.py active_set.pyx box_driver.pyx boxed_quadratic.pyx boxed_squares.pyx cauchy.pyx
  cuts.pyx interior_point.pyx objective.pyx quadratic_faces.pyx separable.pyx squares_faces.pyx
'''.split()
