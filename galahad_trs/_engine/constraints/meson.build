names = '''
  __init__.py constrained.pyx dual_method.pyx exact_faces.pyx face_descent.pyx face_method.pyx
  penalty_faces.pyx polyhedron.pyx proximal.pyx row_prover.pyx weighted.pyx
'''.split()
