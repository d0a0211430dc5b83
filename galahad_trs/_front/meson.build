names = '''
  __init__.py batch.py config.py errors.py galahad_route.py least_squares.py plain.pyi
  plain.pyx region.py result.py solver.py
'''.split()
