names = '''
  __init__.py _options.py _tuned.py
'''.split()
