names = '''
  __init__.py certificate.pyx diagonal.pyx evidence.pyx lagrangian.pyx prover.pyx
'''.split()
