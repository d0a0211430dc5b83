names = '''
  __init__.py convergence.py derivatives.py descent.pyi descent.pyx methods.py minimize.py
  newton.py options.py regions.py report.py
'''.split()
