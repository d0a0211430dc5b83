names = '''
  __init__.py basis.py costs.py decomposition.pyi decomposition.pyx lanes.pyi lanes.pyx schedule.py
  singular_values.pyi singular_values.pyx stacked.pyi stacked.pyx
'''.split()
