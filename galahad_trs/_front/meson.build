names = '''
  __init__.py batch.py config.py errors.py galahad_route.py least_squares.py least_squares_solver.py
  plain.pyi plain.pyx quadratic.py region.py result.py reusable.py solver.py
'''.split()
