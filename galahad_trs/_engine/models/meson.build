names = '''
  __init__.py dense.pyx metric.pyx model.pyx reduction.pyx sparse.pyx
'''.split()
