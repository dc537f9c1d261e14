"""OBK-RCM and its two forms for rectangular systems (Liang and Li, Algorithms 4 to 6)."""

import numpy as np

from obk.core.clock import Clock
from obk.core.communicator import Communicator
from obk.core.errors import InputError
from obk.core.method import Iterates, Method
from obk.core.options import MethodOptions
from obk.core.scaling import ScaledMatrix
from obk.core.system import Iterate, System
from obk.paper.ordering import padded_rcm
from obk.paper.partitioning import pair_blocks


class ObkRcm(Method):
    """Each iteration projects onto all k blocks: the Oclass pairs in order, then Nclass.

    A rectangular matrix is ordered and cut as the square that zero padding makes of it. Zero
    rows and columns change no projection, and neither does the order of the columns, so x is
    neither padded nor permuted.
    """

    takes = ("k", "thr", "reorder", "afresh")

    def prepare(self, clock: Clock) -> None:
        matrix, options = self.matrix.original, self.options
        order = padded_rcm(matrix) if options.reorder else np.arange(max(matrix.shape))
        partition = pair_blocks(self.matrix, order, self.k, options.thr)
        self.schedule = np.array(partition.schedule)
        self.blocks = self.projections(partition.blocks, clock)
        self.choice = (
            f"k = {self.k} in {'RCM' if options.reorder else 'given'} order, "
            f"{2 * len(partition.oclass)} in Oclass and {len(partition.nclass)} in Nclass"
        )

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        x = system.start.copy()
        project = self.blocks.stepper(system.rhs, x)
        while True:
            project(self.schedule)
            yield Iterate(x, self.k)


class SobkRcm(ObkRcm):
    """OBK-RCM on [A O], for more rows than columns."""

    def __init__(
        self, matrix: ScaledMatrix, options: MethodOptions, communicator: Communicator
    ) -> None:
        m, n = matrix.unit.shape
        if m <= n:
            raise InputError(f"sobk-rcm needs more rows than columns, but A is {m} × {n}")
        super().__init__(matrix, options, communicator)


class UobkRcm(ObkRcm):
    """OBK-RCM on [A; O], for fewer rows than columns."""

    def __init__(
        self, matrix: ScaledMatrix, options: MethodOptions, communicator: Communicator
    ) -> None:
        m, n = matrix.unit.shape
        if m >= n:
            raise InputError(f"uobk-rcm needs fewer rows than columns, but A is {m} × {n}")
        super().__init__(matrix, options, communicator)
