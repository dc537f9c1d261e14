"""What the loop needs from a method.

Most methods are generator functions, and `obk.methods.function` fits those to this class. Only
`auto` and `obk-cg`, which keep state between solves and share work among ranks, subclass it.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.options import MethodOptions, Stopping, default_block_count
from obk.core.scaling import ScaledMatrix
from obk.core.system import System


class Iterate(NamedTuple):
    """What a method reports after each iteration.

    Attributes
    ----------
    x
        The iterate, over the system's `x_scale`. The method may overwrite it in its next iteration.
    projections
        The steps onto a block or a row that this iteration made.
    residual
        The relative residual under the system's `weights`, if the method has it anyway.
    restore
        What turns x into the system's unknowns, if the method works on others. That can be dear,
        so it is done only when they are needed. Across ranks, all must do it together.
    is_scaled
        False if x is in the caller's units instead.
    may_stop
        False while the method knows that a small residual would not make x the answer.
    plain_residual
        The caller's relative residual, if that is not `residual` and the method has it too.
    epochs
        The rows that this iteration read, over m.
    seconds
        The time that it took, if the method has measured that more closely than the loop can.
    """

    x: Array
    projections: int
    residual: float | None = None
    restore: Callable[[Array], Array] | None = None
    is_scaled: bool = True
    may_stop: bool = True
    plain_residual: float | None = None
    epochs: float = 0.0
    seconds: float | None = None

    def restored(self) -> Array:
        """A copy of x in the system's unknowns."""
        return self.x.copy() if self.restore is None else self.restore(self.x)


Iterates: TypeAlias = Generator[Iterate, None, None]


class Method:
    """One method on one matrix. The constructor does no work; `prepare` does.

    Attributes
    ----------
    k, choice, route
        What a result says of the blocks and the algorithm that produced x.
    """

    takes: tuple[str, ...] = ()
    """The options that make a difference to it."""
    notices_stalls = False
    """Whether `iterates` ends by itself when the system has no solution."""
    finds_least_squares = False
    """Whether x tends to A†f when the system has no solution."""
    may_find_least_squares = False
    """Whether that is unknown, as it is for a user's function."""
    has_own_limit = False
    """Whether x is meant to approach some other point than `auto` would."""
    solves_left = 1
    """The right-hand sides of this call that are still to come, with the present one."""
    is_reused = False
    """Whether later calls will solve with it again."""
    came_dense = False
    """Whether the caller's A was a dense array, however it is stored now."""
    is_compiled = True
    """Whether compiled code takes its steps."""
    warning: str | None = None
    """A doubt about the latest iterate."""

    def __init__(
        self, matrix: ScaledMatrix, options: MethodOptions, communicator: Communicator
    ) -> None:
        self.matrix = matrix
        self.options = options
        self.communicator = communicator
        self.m = matrix.original.shape[0]
        self.k = options.k or default_block_count(self.m)
        self.choice = "the initial point"
        self.route = ""

    @classmethod
    def chooses_route(cls, options: MethodOptions) -> bool:
        """Whether the method picks its own algorithm under these options, as only `auto` does."""
        return False

    def prepare(self, clock: Clock) -> None:
        """Do the set-up that does not depend on f. This runs once."""

    def start_run(self, system: System, stopping: Stopping, clock: Clock) -> Iterates:
        """The iterates of a new run that will end by these stopping options."""
        return self.iterates(system, stopping.goal, clock)

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        """Yield an iterate after each iteration from `system.start`, and end only on a stall.

        The system is in numbers near 1. `goal` is roughly the relative residual at which the loop
        will stop. Any set-up that is done here goes under `clock.setup()`.
        """
        raise NotImplementedError("a method defines `iterates`, or `start_run`")
