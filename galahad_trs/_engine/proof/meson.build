names = '''
  __init__.py certificate.pyx evidence.pyx lagrangian.pyx prover.pyx
'''.split()
