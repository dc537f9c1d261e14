"""What a solve returns."""

import html
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from obk.core.arrays import Array


class Status(StrEnum):
    """Why a run ended. Each member equals its text."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    EPOCH_LIMIT = "epoch limit"
    TIME_LIMIT = "time limit"
    STALLED = "stalled or inconsistent"
    CALLBACK = "stopped by the callback"
    NOISE_LEVEL = "stopped at the noise level, by the discrepancy principle"
    ESTIMATED_NOISE_LEVEL = "stopped at the noise level that was estimated from the data"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The last iterate and how it was reached. Check `converged` before you use `x`.

    Attributes
    ----------
    x
        The last iterate, or the best if "auto" has not converged. For several right-hand sides it
        has a column for each.
    status
        Why the run ended.
    method, choice, k
        The method that was asked for; and the blocks and the ordering that produced x, in words,
        with the number of those blocks.
    route
        From "auto" and "obk-cg", the algorithm that produced x, such as "LU" or "CGLS".
    iterations, projections, epochs
        The iterations; the steps onto one block or one row; and the rows that were read, over m.
        A method of your own may count no steps or rows.
    is_compiled
        Whether obk's compiled code took the steps.
    residual
        ‖f − Ax‖ / ‖f‖, recomputed on the caller's A and f.
    error_estimate
        From `solve` with "auto" or "direct", the estimated ‖x − x*‖ / ‖x‖, where x* is the solution
        nearest to x0. It is None if no estimate was made.
    history
        The stopping measure at the initial point and after each iteration.
    history_seconds, history_projections, history_epochs
        The time, set-up included, and the work by each entry of `history`.
    measure
        What `history` holds: "residual", "normal residual" from `lstsq`, or "RSE" with `x_true`.
    setup_seconds, solve_seconds
        The time spent on set-up, such as checking, ordering and factoring, and on iterations.
        Stopping tests and callbacks are not counted.
    normal_residual
        From `lstsq`, ‖Aᴴ(f − Ax)‖ / ‖Aᴴf‖.
    warning
        A reason to doubt a converged x, or the cause of a stall, where one is known.
    parts
        For several right-hand sides, the result of each.
    columns
        From `obk.mpi.solve`, on a rank that holds part of x, the columns of that part.
    """

    x: Array
    status: Status
    method: str
    choice: str
    route: str = ""
    k: int
    iterations: int
    projections: int
    epochs: float = 0.0
    is_compiled: bool = True
    residual: float
    error_estimate: float | None = None
    history: Array
    history_seconds: Array
    history_projections: Array = field(default_factory=lambda: np.zeros(1, int))
    history_epochs: Array = field(default_factory=lambda: np.zeros(1))
    measure: str
    setup_seconds: float
    solve_seconds: float
    normal_residual: float | None = None
    warning: str | None = None
    parts: tuple["Result", ...] = ()
    columns: Array | None = None

    @property
    def converged(self) -> bool:
        """Whether x meets the tolerance."""
        return self.status is Status.CONVERGED

    @property
    def succeeded(self) -> bool:
        """Whether it converged or, from `reconstruct`, was stopped by one of its two rules."""
        return self.status in (Status.CONVERGED, Status.NOISE_LEVEL, Status.ESTIMATED_NOISE_LEVEL)

    @property
    def message(self) -> str:
        """The status, with what to do about it."""
        if self.succeeded and not self.converged:
            remark = self.warning or "x is a regularized estimate, and does not satisfy Ax = f"
            return f"{self.status}. {remark}"
        text = "converged" if self.converged else f"NOT converged: {self.status}"
        if self.warning:
            return f"{text}. {self.warning}"
        if self.status is Status.STALLED and self.normal_residual is None:
            text += (
                ". Either the tolerance is out of reach, or Ax = f has no solution; "
                "for that, use obk.lstsq or obk solve --least-squares"
            )
        return text

    def summary(self) -> dict[str, Any]:
        """The result in plain values, as for JSON: its properties, and the fields but arrays."""
        names = ["converged", "succeeded", "message", *vars(self)]
        values = {name: getattr(self, name) for name in names}
        return {name: v for name, v in values.items() if not isinstance(v, np.ndarray | tuple)}

    def _lines(self) -> dict[str, str]:
        """Return the label and the text of each line that a printed result shows."""
        lines = {
            "status": self.message,
            "method": f"{self.method}: {self.choice}",
            "iterations": f"{self.iterations} ({self.projections} projections)",
            "residual": f"{self.residual:.2e}",
        }
        if self.error_estimate is not None:
            lines["error estimate"] = f"{self.error_estimate:.0e}"
        if self.measure == "RSE":
            lines["RSE"] = f"{self.history[-1]:.2e}"
        if self.normal_residual is not None:
            lines["normal residual"] = f"{self.normal_residual:.2e}"
        lines["time"] = f"{self.setup_seconds:.4f} s set-up + {self.solve_seconds:.4f} s iterating"
        return lines

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(map(len, lines))
        return "\n".join(f"{name:<{width}}  {text}" for name, text in lines.items())

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in self._lines().items()
        )
        return f"<table>{''.join(rows)}</table>"
