names = '''
  __init__.py objective.pyx quadratic_objective.pyx quadratic_prover.pyx squares_objective.pyx
'''.split()
