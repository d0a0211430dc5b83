names = '''
  __init__.py arrays.py bounds.py layouts.py linear.py low_rank.py operators.py scalars.py stacks.py
'''.split()
