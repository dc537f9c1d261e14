"""`obk-cg` and `auto` across ranks.

Every rank sweeps its own rows at the same time, and the copies of shared columns are averaged
after each backward pass (the component averaging of Gordon and Gordon, 2005). A column held by c
ranks is scaled by √c on each. That makes the averaging an orthogonal projection, so the serial
CG applies unchanged and still reaches the solution of least norm.
"""

import dataclasses
import zlib
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from obk.core.arrays import Array, with_values
from obk.core.clock import Clock
from obk.core.errors import InputError
from obk.core.inputs import as_matrix, as_vector
from obk.core.result import Result, Status
from obk.methods.driver import Session
from obk.methods.spec import Spec
from obk.mpi import pieces
from obk.mpi.halo import Ranks
from obk.mpi.job import RankFailure, abort_on_error, fair_share_of_cores, mpi, together
from obk.mpi.pieces import Piece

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

    Pass the whole system on rank 0 and None elsewhere, or pass each rank's own rows of A (with
    all n columns) and of f. Rank 0 gets the whole x. The other ranks, and with gather=False all,
    get the entries `result.columns` that their rows touch.

    The options are those of `obk.solve`, except `x_true`, and rank 0's count. `k` is the number
    of blocks on each rank. With distributed rows, every rank passes the same whole x0. Bad input
    raises InputError on every rank; an error that strikes one rank mid-solve aborts the job.
    """
    parent = mpi().COMM_WORLD if comm is None else comm
    with abort_on_error(parent):
        own = parent.Dup()  # so that our messages cannot meet the caller's
        try:
            return _solve(own, A, f, method, x0, gather, options)
        except (InputError, RankFailure):
            own.Free()
            raise


def _solve(
    comm: Any, A: Any, f: Any, method: str, x0: Any, gather: bool, options: dict[str, Any]
) -> Result:
    with together(comm):
        if not isinstance(method, str) or method.partition("(")[0].strip() not in METHODS:
            raise InputError(f"across ranks the method is auto or obk-cg, not {method!r}")
        spec, method_options, stopping = Spec.of(method).configured(**options)
        method = spec.name.name
        if stopping.x_true is not None:
            raise InputError("across ranks the run stops on the residual, so it takes no x_true")
    callback, progress = stopping.callback, stopping.progress
    method, gather, method_options, stopping, has_callback = comm.bcast(
        (
            method,
            gather,
            method_options,
            dataclasses.replace(stopping, callback=None, progress=None),
            callback is not None,
        )
    )
    cores = fair_share_of_cores(comm)
    method_options = dataclasses.replace(method_options, threads=method_options.threads or cores)

    clock = Clock(stopping.time_limit, limit_setup=False)  # the ranks would run out unevenly
    with clock.setup():
        piece, n, x0 = _distribute(comm, A, f, x0, method_options.reorder)
        communicator = Ranks(comm, piece.columns, n)
        is_complex = any(np.iscomplexobj(part) for part in (piece.matrix, piece.f, x0))
        dtype = np.dtype(complex if communicator.largest(is_complex) else float)
        stretch = np.sqrt(communicator.copies)
        with together(comm):
            values = piece.matrix.data * stretch[piece.matrix.indices]
            matrix = with_values(piece.matrix, values.astype(dtype, copy=False))
            session = Session(matrix, method, method_options, communicator)
            session.method(dtype)
            if method == "obk-cg" or method_options.k is not None:
                session.prepared(dtype, clock)  # may pass the memory limit on some ranks only

    def whole(stretched: Array) -> Array | None:
        return pieces.gather(
            comm, piece.columns, (stretched * stretch)[: piece.columns.size], n, x0
        )

    def shared_callback(stretched: Array) -> Any:
        x = whole(stretched)
        with together(comm):
            try:
                return x is not None and callback is not None and callback(x)
            except StopIteration:
                return True

    result = session.solve(
        piece.f,
        None if piece.x0 is None else piece.x0 / stretch,
        dataclasses.replace(
            stopping, callback=shared_callback if has_callback else None, progress=progress
        ),
        clock,
    )
    x, f_norm = result.x * stretch, communicator.norm(piece.f)
    residual = communicator.norm(piece.f - piece.matrix @ x) / f_norm if f_norm else 0.0
    missed = result.converged and residual > stopping.rtol
    gathered = whole(result.x) if gather else None
    result = dataclasses.replace(
        result,
        x=x[: piece.columns.size] if gathered is None else gathered,
        columns=piece.columns if gathered is None else None,
        residual=residual,
        status=Status.STALLED if missed else result.status,
        k=int(communicator.total(result.k if piece.columns.size else 0)),
        choice=result.choice + (f", on each of {comm.size} ranks" if comm.size > 1 else ""),
    )
    comm.Free()
    return result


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
    n, is_distributed = widths[0], any(shapes[1:])
    with together(comm):
        x0 = None if x0 is None else as_vector(x0, "x0", n, "columns")

    if not is_distributed:
        shares = None if matrix is None else pieces.split(matrix, f, x0, comm.size, reorder)
        return pieces.scatter(comm, shares), n, x0
    if len(set(comm.allgather(None if x0 is None else zlib.crc32(x0.data)))) > 1:
        raise InputError("with distributed rows, every rank must pass the same x0")
    if matrix is None:
        matrix, f = csr_array((0, n)), np.zeros(0)
    return Piece.of(matrix, f, x0), n, x0
