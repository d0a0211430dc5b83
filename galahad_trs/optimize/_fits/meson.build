names = '''
  __init__.py convergence.pyx covariance.pyx fit.pyi fit.pyx fit_parts.pyx gauss_newton.pyx
  losses.pyi losses.pyx null_directions.pyx scales.pyx secant.pyx settings.pyx tolerances.pyx
  uncertainty.pyx
'''.split()
