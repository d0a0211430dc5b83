names = '''
  __init__.py answer.py limits.py parts.pyx pipeline.pyi pipeline.pyx preconditioner.py problem.pyx
  request.pyx secular.pyx ties.pyx
'''.split()
