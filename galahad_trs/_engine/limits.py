"""The sizes up to which an operator is formed, or a sparse matrix is made dense."""

# Up to this order, forming an operator takes no more products than a Krylov method would, and gives
# a proof. With inequalities, products serve one face at a time, so their limit is higher.
LARGEST_TO_FORM, LARGEST_TO_FORM_FOR_ROWS = 100, 2000
# The entries of a sparse J, and of an operator, up to which it may be made dense. QR is the only
# method that is right however ill-conditioned J is, and that gives the shortest minimizer.
MOST_TO_DENSIFY, MOST_TO_FORM = 250_000, 10_000_000


def time_by_qr(rows: int, n: int, has_M_or_A: bool) -> float:
    """Of a least-squares step with a dense J, in nanoseconds. The factor is a measured one."""
    order = n if has_M_or_A else min(rows, n)
    return 0.2 * max(rows, n) * order**2
