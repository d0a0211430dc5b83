names = '''
  __init__.py dual.py gram.py large.py normal_equations.py quadratic.pyi quadratic.pyx squares.pyx
'''.split()
