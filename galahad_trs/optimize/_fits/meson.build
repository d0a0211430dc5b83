names = '''
  __init__.py convergence.pyx covariance.pyx curve_data.py curve_fit.py curve_fit_batch.py
  driver.pyi driver.pyx fit.pyi fit.pyx fit_parts.pyx gauss_newton.pyx groups.pyi groups.pyx
  large_jacobian.py least_squares.py losses.pyi losses.pyx many.pyi many.pyx null_directions.pyx
  options.py report.py residuals.py scales.pyx secant.pyx settings.pyx stacked_model.py
  tolerances.pyx uncertainty.pyx
'''.split()
