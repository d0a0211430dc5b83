from typing import Any, final

import numpy as np
from numpy.typing import NDArray

@final
class RowBasis: ...

def independent_rows(
    operand: tuple[Any, ...], n: int, tolerance: float = ...
) -> NDArray[np.intc]: ...
