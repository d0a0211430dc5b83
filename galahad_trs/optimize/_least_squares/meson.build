names = '''
  __init__.py driver.pyi driver.pyx groups.pyi groups.pyx large_jacobian.py least_squares.py
  options.py report.py residuals.py
'''.split()
