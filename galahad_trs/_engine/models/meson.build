names = '''
  __init__.py dense.pyx metric.pyi metric.pyx model.pyx products.py reduction.pyx sparse.pyx
'''.split()
