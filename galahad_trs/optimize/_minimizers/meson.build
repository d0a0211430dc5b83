names = '''
  __init__.py convergence.py derivatives.py descent.pyi descent.pyx directional.py equilibration.py
  krylov.py methods.py minimize.py newton.py options.py regions.py report.py saddles.py
'''.split()
