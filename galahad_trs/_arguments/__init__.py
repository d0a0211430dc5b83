"""Checks the types and shapes of a caller's arguments. The engine checks the values."""

from galahad_trs._arguments.arrays import MOST_ENTRIES, Indices, Reals, check_order, contiguous, gradient, is_sparse, overflows_float32, real_array, sparse_copy
from galahad_trs._arguments.bounds import Box, read_box, read_step_box, refuse_with_bounds, sides_of
from galahad_trs._arguments.layouts import DENSE, DIAGONAL, LOWER, OPERATOR, PACKED, SPARSE, UPPER, WHOLE, Operand, constraints, hessian, jacobian, matrix, read_jacobian, symmetric, times, triangle_code, whole
from galahad_trs._arguments.operators import Operator
from galahad_trs._arguments.scalars import count, finite, flag, number, tolerance
from galahad_trs._galahad.runtime import is_plain

__all__ = ['Box', 'DENSE', 'DIAGONAL', 'Indices', 'LOWER', 'MOST_ENTRIES', 'OPERATOR', 'Operand', 'Operator', 'PACKED', 'Reals', 'SPARSE', 'UPPER', 'WHOLE', 'check_order', 'constraints', 'contiguous', 'count', 'finite', 'flag', 'gradient', 'hessian', 'is_plain', 'is_sparse', 'jacobian', 'matrix', 'number', 'overflows_float32', 'read_box', 'read_jacobian', 'read_step_box', 'refuse_with_bounds', 'sides_of', 'real_array', 'sparse_copy', 'symmetric', 'times', 'tolerance', 'triangle_code', 'whole']
