names = '''
  __init__.py _approach.pyx _callback.py _differences.pyi _differences.pyx _feasible_set.py
  _loop.pyi _loop.pyx _radius.pyx
'''.split()
