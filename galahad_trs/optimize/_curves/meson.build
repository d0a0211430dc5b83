names = '''
  __init__.py curve_data.py curve_fit.py curve_fit_batch.py many.pyi many.pyx stacked_model.py
'''.split()
