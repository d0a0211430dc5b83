names = '''
  __init__.py cuts.pyx given_limits.pyx natural_sizes.pyx polyhedron.pyx rays.pyx
'''.split()
