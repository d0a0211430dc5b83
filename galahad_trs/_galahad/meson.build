names = '''
  __init__.py blas.py library.pyi library.pyx log.pyi log.pyx runtime.pyi runtime.pyx structs.pyi
  structs.pyx
'''.split()
