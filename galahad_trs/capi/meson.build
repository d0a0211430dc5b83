names = '''
  __init__.py _data.py _instance.py _specfile.py _storage.py
'''.split()
