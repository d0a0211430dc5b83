names = '''
  __init__.py acceleration.pyx
  cauchy.pyx constrained.pyx convex_search.pyx cuts.pyx dual_method.pyx
  exact_misfit.pyx face_descent.pyx face_newton.pyx face_solver.pyx feasible_path.pyx
  given_limits.pyx interior_point.pyx natural_sizes.pyx nearest.pyx
  objective.pyx polyhedron.pyx
  quadratic_objective.pyx quadratic_prover.pyx rays.pyx relaxation.pyx separable.pyx
  sphere_search.pyx squares_objective.pyx starts.pyx updated_factor.pyx weighted_system.pyx
'''.split()
