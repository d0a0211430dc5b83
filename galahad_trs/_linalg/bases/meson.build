names = '''
  __init__.py echelon.pyx null_space.pyx rank.pyi rank.pyx
'''.split()
