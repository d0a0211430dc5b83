names = '''
  __init__.py acceleration.pyx convex_search.pyx dual_method.pyx face_newton.pyx interior_point.pyx
  updated_factor.pyx weighted_system.pyx
'''.split()
