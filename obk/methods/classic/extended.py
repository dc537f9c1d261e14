"""Randomized extended Kaczmarz (Zouzias and Freris, 2013)."""

import numpy as np

from obk.core.arrays import rows_of, with_values
from obk.core.clock import Clock
from obk.core.method import Iterates, Method
from obk.core.scaling import scale_rows
from obk.core.system import Iterate, System
from obk.engine.row_kernels import project_extended
from obk.methods.classic.rows import draws


class Rek(Method):
    """A step onto a row of Ax = f − z, then one that takes a column of A out of z, m times.

    Both are drawn by squared norm. From z = f, z tends to the part of f outside the range of A,
    so x tends to A†f even if the system is inconsistent.
    """

    takes = ("relax",)
    finds_least_squares = True

    def prepare(self, clock: Clock) -> None:
        unit, sizes = self.matrix.unit, self.matrix.relative_norms
        weighted = with_values(unit, unit.data * np.repeat(sizes, np.diff(unit.indptr)))
        self.columns = scale_rows(weighted.conj().T.tocsr())
        self.k, self.choice = self.m, "single rows and columns, drawn by squared norm"

    def iterates(self, system: System, goal: float, clock: Clock) -> Iterates:
        sizes = self.matrix.relative_norms
        x, z = system.start.copy(), sizes * system.rhs
        matrices = rows_of(self.matrix.unit), rows_of(self.columns.unit)
        rows = draws(sizes**2, self.m, self.random(1))
        columns = draws(self.columns.relative_norms**2, self.m, self.random(2))
        for drawn in zip(rows, columns, strict=True):
            project_extended(*drawn, self.options.relax, *matrices, sizes, system.rhs, x, z)
            yield Iterate(x, 2 * self.m)
