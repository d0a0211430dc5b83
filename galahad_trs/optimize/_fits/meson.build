names = '''
  __init__.py convergence.pyx covariance.pyx curve_data.py curve_fit.py curve_fit_batch.py
  driver.pyi driver.pyx fit.pyi fit.pyx gauss_newton.pyx groups.pyi groups.pyx large_jacobian.py
  least_squares.py losses.pyi losses.pyx many.pyi many.pyx options.py report.py residuals.py
  scales.pyx stacked_model.py
'''.split()
