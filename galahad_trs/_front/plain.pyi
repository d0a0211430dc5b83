from typing import Any

from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._front.result import Result

def solve_plain(
    H: Any, g: Any, radius: Any, f: Any, bounds: Any, constraints: Any, relax: Any
) -> Result | None: ...
def solve_plain_again(
    pipeline: Pipeline, g: Any, radius: Any, f: Any, bounds: Any, constraints: Any, relax: Any
) -> Result | None: ...
def solve_plain_squares(
    J: Any, b: Any, radius: Any, bounds: Any, constraints: Any, relax: Any
) -> Result | None: ...
