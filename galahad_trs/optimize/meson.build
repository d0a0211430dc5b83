names = '''
  __init__.py _approach.pyx _callback.py _difference_columns.pyi _difference_columns.pyx
  _differences.pyi _differences.pyx _feasible_set.pyi _feasible_set.pyx _loop.pyi _loop.pyx _radius.pyx
'''.split()
