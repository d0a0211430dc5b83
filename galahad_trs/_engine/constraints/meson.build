names = '''
  __init__.py constrained.pyx nearest.pyx relaxation.pyx
'''.split()
