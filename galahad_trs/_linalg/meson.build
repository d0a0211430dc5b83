names = '''
  __init__.py given_update.pyi given_update.pyx gram_matrix.pyx in_cache.pyx jacobian.pyx
  low_rank.pyx operands.pyi operands.pyx products.pyx reductions.pyi reductions.pyx rows.pyx
  spectrum.pyx symmetric.pyx
'''.split()
