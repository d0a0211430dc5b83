names = '''
  __init__.py band.pyx border.pyx constraint_order.pyx echelon.pyx elimination.pyx factor.pyx
  given_update.pyi given_update.pyx low_rank.pyx
  gram_matrix.pyx in_cache.pyx jacobian.pyx null_space.pyx operands.pyi operands.pyx ordering.pyx
  products.pyx rank.pyi rank.pyx reductions.pyi reductions.pyx rows.pyx spectrum.pyx supernodal.pyx
  symmetric.pyx
'''.split()
