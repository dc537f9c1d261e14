"""`auto` and `obk-cg` across ranks.

Conjugate residuals and BiCGSTAB see the ranks through `square`. For the Kaczmarz sweeps, every rank
sweeps its own rows at the same time, and the copies of shared columns are averaged after each
backward pass (the component averaging of Gordon and Gordon, 2005). A column held by c ranks is
scaled by √c on each. That makes the averaging an orthogonal projection, so the serial CG applies
unchanged and still reaches the solution of least norm.
"""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.auto.obk_cg import sweeps
from obk.core.arrays import Array
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.core.loop import says_stop
from obk.core.result import Result
from obk.core.scaling import scale_rows, scaled
from obk.methods.driver import solve_system
from obk.methods.spec import Configuration, Spec, bare_name
from obk.mpi import pieces
from obk.mpi.job import RankFailure, abort_on_error, fair_share_of_cores, mpi, together
from obk.mpi.pieces import Piece
from obk.mpi.ranks import Ranks

METHODS = ("auto", "obk-cg")


def solve(
    A: Any,
    f: Any,
    comm: Any = None,
    *,
    method: str = "auto",
    x0: Any = None,
    gather: bool = True,
    **options: Any,
) -> Result:
    """Solve Ax = f on the ranks of comm (all of them by default). Every rank must call this.

    Parameters
    ----------
    A, f
        The whole system on rank 0 and None elsewhere, or each rank's own rows of A (with all n
        columns) and of f. The whole A is then their rows in the order of the ranks.
    comm
        An mpi4py communicator.
    method
        "auto" or "obk-cg".
    x0
        The initial point. With distributed rows, every rank passes the same whole x0.
    gather
        Whether rank 0 gets the whole x.
    **options
        Those of `obk.solve`, except `x_true`; rank 0's count. `k` is the blocks on each rank.

    Returns
    -------
    Result
        On a rank that does not get the whole x, x holds the entries `columns` that its rows touch.

    Raises
    ------
    InputError
        On every rank, for bad input on any. An error on one rank in mid-solve aborts the job.
    """
    parent = mpi().COMM_WORLD if comm is None else comm
    with abort_on_error(parent):
        private = parent.Dup()  # so that our messages cannot meet the caller's
        try:
            result = _solve(private, A, f, method, x0, gather, options)
        except (InputError, RankFailure):
            private.Free()
            raise
        private.Free()
        return result


def _solve(
    comm: Any, A: Any, f: Any, method: str, x0: Any, gather: bool, options: dict[str, Any]
) -> Result:
    configuration = _agree_on_options(comm, method, options)
    gather, has_callback = comm.bcast((gather, options.get("callback") is not None))
    stopping = configuration.stopping
    clock = Clock(stopping.time_limit, limit_setup=False)  # the ranks would run out unevenly
    with clock.setup():
        piece, n, x0 = _distribute(comm, A, f, x0, configuration.options.reorder)
        ranks = Ranks(comm, piece, n)
        is_complex = any(np.iscomplexobj(part) for part in (piece.matrix, piece.f, x0))
        dtype = np.dtype(complex if ranks.largest(is_complex) else float)
        stretch = np.sqrt(ranks.copies)
        with together(comm):
            stretched = scaled(piece.matrix, columns=stretch).astype(dtype, copy=False)
            matrix = replace(scale_rows(stretched), communicator=ranks)
            if not configuration.is_auto:  # which may pass the memory limit on some ranks only
                sweeps(matrix, configuration.options, clock)

    def whole(stretched: Array) -> Array | None:
        values = (stretched * stretch)[: piece.columns.size]
        return pieces.gather(comm, piece.columns, values, n, x0)

    def callback_on_rank_0(stretched: Array) -> bool:
        x = whole(stretched)
        with together(comm):
            return x is not None and says_stop(options["callback"], x)

    limits = replace(stopping, callback=callback_on_rank_0 if has_callback else None)
    start = None if piece.x0 is None else piece.x0 / stretch
    result = solve_system(configuration, matrix, clock, piece.f, start, limits, 1)

    x = result.x * stretch
    gathered = whole(result.x) if gather else None
    return replace(
        result,
        x=x[: piece.columns.size] if gathered is None else gathered,
        columns=piece.columns if gathered is None else None,
        k=int(ranks.total(result.k if piece.columns.size else 0)),
        choice=f"{result.choice}, on each of {comm.size} ranks" if comm.size > 1 else result.choice,
    )


def _agree_on_options(comm: Any, method: str, options: dict[str, Any]) -> Configuration:
    """Rank 0's method and options, without its callback. `progress` stays each rank's."""
    with together(comm):
        if not isinstance(method, str) or bare_name(method).strip().lower() not in METHODS:
            raise InputError(f"across ranks the method is auto or obk-cg, not {method!r}")
        given = Spec.of(method).configure(**options)
        if given.stopping.x_true is not None:
            raise InputError("across ranks the run stops on the residual, so it takes no x_true")

    sendable = (given.spec.name, given.options, given.stopping.unseen())
    name, method_options, stopping = comm.bcast(sendable)
    cores = fair_share_of_cores(comm)
    method_options = replace(method_options, threads=method_options.threads or cores)
    stopping = replace(stopping, progress=given.stopping.progress)
    return Configuration(Spec.of(name), method_options, stopping)


def _distribute(comm: Any, A: Any, f: Any, x0: Any, reorder: bool) -> tuple[Piece, int, Any]:
    """This rank's piece, the number of columns, and the whole x0 where it was given."""
    matrix = None
    with together(comm):
        if (A is None) != (f is None):
            raise InputError("pass both A and f, or None for both")
        if A is not None:
            matrix = as_matrix(A, allow_no_rows=True)
            f = as_vector(f, "f", matrix.shape[0], "rows")
    shapes = comm.allgather(None if matrix is None else matrix.shape)
    widths = sorted({shape[1] for shape in shapes if shape})
    if len(widths) > 1:
        raise InputError(f"every rank's rows must have the same number of columns, not {widths}")
    if not sum(shape[0] for shape in shapes if shape):
        raise InputError("no rank has any rows of A")
    n = widths[0]
    is_distributed = any(shapes[1:])
    with together(comm):
        x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")

    if not is_distributed:
        shares = None if matrix is None else pieces.split(matrix, f, x0, comm.size, reorder)
        return pieces.scatter(comm, shares), n, x0
    checksums = comm.allgather(None if x0 is None else zlib.crc32(x0.data))
    if len(set(checksums)) > 1:
        raise InputError("with distributed rows, every rank must pass the same x0")
    if matrix is None:
        matrix = csr_array((0, n))
        f = np.zeros(0)
    return Piece.of(matrix, f, x0), n, x0
