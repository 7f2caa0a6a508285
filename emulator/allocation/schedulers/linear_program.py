"""A linear program that is put together from blocks of columns and rows, and solved by HiGHS."""

import numpy as np
from numpy.typing import ArrayLike

from emulator.core.errors import RunError
from stations.arrays import Floats, Ints

# Solver and presolve, the fastest first. Now and then rounding keeps one from proving its answer, and
# then the next is tried.
_METHODS = (("simplex", "off"), ("simplex", "on"), ("ipm", "on"))


class LinearProgram:
    """Minimises cost · x, where each column of x and each row of A · x has bounds."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # costs, lower and upper bounds
        self._row_bounds: list[Floats] = []  # lower and upper
        self._more_costs: list[tuple[Ints, Floats | float]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._column_count = self._row_count = 0

    def add_columns(self, cost: Floats, upper: ArrayLike = np.inf, lower: ArrayLike = 0.0) -> Ints:
        """Add a column for each cost, and return their numbers."""
        block = np.empty((3, len(cost)))
        block[0], block[1], block[2] = cost, lower, upper
        self._columns.append(block)
        self._column_count += len(cost)
        return np.arange(self._column_count - len(cost), self._column_count)

    def add_cost(self, columns: Ints, cost: Floats | float) -> None:
        """Add to the cost of these columns."""
        self._more_costs.append((columns, cost))

    def costs(self) -> Floats:
        """The cost of each column so far."""
        costs: Floats = np.concatenate([block[0] for block in self._columns])
        for columns, cost in self._more_costs:
            costs[columns] += cost
        return costs

    def add_rows(self, upper: Floats, lower: ArrayLike = -np.inf) -> Ints:
        """Add an empty row for each bound, and return their numbers."""
        block = np.empty((2, len(upper)))
        block[0], block[1] = lower, upper
        self._row_bounds.append(block)
        self._row_count += len(upper)
        return np.arange(self._row_count - len(upper), self._row_count)

    def put(self, rows: Ints, columns: Ints, values: ArrayLike = 1.0) -> None:
        """Set entries of A. No entry may be set twice."""
        self._entries.append((rows, columns, np.full(len(rows), values, dtype=np.float64)))

    def solve(self, scale: float = 1.0) -> Floats:
        """The best x. The program must have one. Costs are divided by `scale`, to suit the tolerances."""
        import highspy

        cost, (_, lower, upper) = self.costs() / scale, np.concatenate(self._columns, axis=1)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        row_lower, row_upper = np.concatenate(self._row_bounds, axis=1)
        order = columns.argsort(kind="stable")
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.passModel(
            len(cost),
            self._row_count,
            len(values),
            highspy.MatrixFormat.kColwise.value,
            highspy.ObjSense.kMinimize.value,
            0.0,
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            columns[order].searchsorted(np.arange(len(cost))).astype(np.int32),
            rows[order].astype(np.int32),
            values[order],
            np.zeros(len(cost), np.int32),
        )
        for solver, presolve in _METHODS:
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("presolve", presolve)
            highs.run()
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value)
            highs.clearSolver()
        raise RunError(f"HiGHS found no charging plan: {highs.modelStatusToString(status)}.")
