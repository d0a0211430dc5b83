names = '''
  __init__.py _checked.py _inputs.py _options.py _tuned.py
'''.split()
