"""What `Solver` and `LeastSquaresSolver` share: turns for threads, closing, and pickles."""

from typing import Any, Self

from galahad_trs._engine.many.costs import Switch
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._galahad.runtime import Turn


class Reusable:
    """It holds copies of the caller's matrices, which a pickle takes, and the work on them, which
    it leaves behind."""

    def __init__(self) -> None:
        self._kept: dict[str, Any] = {}
        self._closed = False
        self._turn = Turn()
        self._forget_work()

    def _forget_work(self) -> None:
        """A subclass adds what it remembers of the pipeline."""
        self._pipeline = Pipeline()
        self._switch: Switch | None = None

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError(f"this {type(self).__name__} is closed")

    def close(self) -> None:
        """Free the solver's memory now. Leaving a ``with`` block does this.

        See Also
        --------
        Solver, LeastSquaresSolver : Any later solve with a closed one raises `ValueError`.

        Examples
        --------
        >>> import galahad_trs
        >>> solver = galahad_trs.Solver([1, 2])
        >>> solver.close()
        """
        with self._turn:
            self._closed, self._kept = True, {}
            self._forget_work()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        with self._turn:
            return vars(self) | dict.fromkeys(("_turn", "_pipeline", "_switch"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._turn = Turn()
        self._forget_work()
