names = '''
  __init__.py _checked.py _inputs.py _options.pyi _options.pyx _tuned.py
'''.split()
