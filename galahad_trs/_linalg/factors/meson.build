names = '''
  __init__.py band.pyx border.pyx constraint_order.pyx elimination.pyx factor.pyx ordering.pyx
  supernodal.pyx
'''.split()
