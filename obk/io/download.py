"""Transferring one file into the cache: checked, then put in place in one step."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urljoin, urlsplit

from obk.core.errors import InputError, MatrixUnavailable
from obk.io.options import Limits
from obk.io.write import replacing

if TYPE_CHECKING:
    from requests import RequestException

CONNECT_SECONDS = 5.0
"""How long to wait for a connection."""
STALL_SECONDS = 20.0
"""How long to wait for the next bytes of a transfer."""
RETRY_PAUSES = (0.5, 2.0)
"""The seconds to wait before each further attempt."""
REMEMBER_SECONDS = 1800.0
"""How long a server that did not answer is left alone."""

_DEFAULT_ROOT = "https://sparse.tamu.edu"
_WEB_ADDRESS = re.compile(r"(?i)https?://[^/\[]|https?://\[.+\]")
_TRANSIENT_STATUSES = (408, 429, *range(500, 600))
_PIECE_BYTES = 1 << 16


class _Outage(NamedTuple):
    """A host that did not answer, and when that was by `time.monotonic`."""

    host: str
    time: float


class _Failure(NamedTuple):
    """Why a transfer failed, and whether another attempt might succeed."""

    cause: str
    is_transient: bool


_outages: dict[str, _Outage] = {}
"""The last outage behind each root address, shared by the whole process.

A notebook calls `load` once for each matrix, and those calls share no object. Without this
memory each would wait for the same time-out again.
"""


def root_url() -> str:
    """The address of the collection or of the mirror in OBK_COLLECTION_URL, with no final slash."""
    return (os.environ.get("OBK_COLLECTION_URL") or _DEFAULT_ROOT).rstrip("/")


def download(
    url_path: str,
    target: Path,
    check: Callable[[Path], object],
    limits: Limits,
    *,
    refresh: bool = False,
) -> None:
    """Download one file of the collection, so that it appears whole and checked or not at all.

    `url_path` is below `root_url()`. `check` is given the temporary file, and raises an InputError
    if that is not the right one. A target that exists is replaced only with `refresh`. It raises
    MatrixUnavailable if downloads are forbidden, the transfer fails, or `check` refuses the file.

    Processes that want the same file share one transfer. After a server has failed to answer,
    this process does not ask it again for `REMEMBER_SECONDS`.
    """
    root = root_url()
    _check_may_download(root)

    from filelock import FileLock

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_name(f".{target.name}.lock")):
            if target.exists() and not refresh:  # another process was quicker
                return
            with replacing(target) as temporary:
                _transfer_with_retries(root, url_path, temporary, limits)
                try:
                    check(temporary)
                except InputError as error:
                    raise MatrixUnavailable(f"the server sent a wrong file: {error}") from error
    except OSError as error:
        raise MatrixUnavailable(
            f"the cache cannot be written ({error}); set OBK_CACHE to another folder"
        ) from error


def _check_may_download(root: str) -> None:
    offline = os.environ.get("OBK_OFFLINE", "").strip().lower()
    if offline not in ("", "0", "false", "no"):
        raise MatrixUnavailable("OBK_OFFLINE forbids downloads")
    if not _WEB_ADDRESS.match(root):
        raise MatrixUnavailable(f"OBK_COLLECTION_URL is not a web address: {root}")
    outage = _outages.get(root)
    if outage is not None and time.monotonic() - outage.time < REMEMBER_SECONDS:
        raise MatrixUnavailable(f"{outage.host} could not be reached earlier in this process")


def _transfer_with_retries(root: str, url_path: str, target: Path, limits: Limits) -> None:
    """Transfer a file, trying again after a transient failure, and remember an outage."""
    import requests

    for pause in (*RETRY_PAUSES, None):
        visited = [root + url_path]
        try:
            _transfer(visited, target, limits)
            return
        except requests.RequestException as error:
            # The site redirects to another host for its files, so blame the last one asked.
            url = visited[-1]
            failure = _diagnose(error, url)
            if pause is None or not failure.is_transient:
                if _is_unreachable(error) or isinstance(error, requests.Timeout):
                    _outages[root] = _Outage(_host(url), time.monotonic())
                raise MatrixUnavailable(failure.cause) from error
        time.sleep(pause)


def _diagnose(error: "RequestException", url: str) -> _Failure:
    import requests

    host = _host(url)
    if isinstance(error, requests.HTTPError):
        status = 0 if error.response is None else error.response.status_code
        is_transient = status in _TRANSIENT_STATUSES
        return _Failure(f"{host} answered with status {status}", is_transient)
    if isinstance(error, ValueError | requests.TooManyRedirects):
        return _Failure(f"{url} cannot be requested ({error})", is_transient=False)
    if not _is_unreachable(error):
        tries = len(RETRY_PAUSES) + 1
        cause = f"the transfer from {host} stalled or was cut {tries} times"
        return _Failure(cause, is_transient=True)
    if isinstance(error, requests.exceptions.SSLError):
        return _Failure(f"no secure connection to {host}", is_transient=False)
    if isinstance(error, requests.exceptions.ProxyError):
        return _Failure(f"no connection to {host} through the proxy", is_transient=False)
    return _Failure(f"no connection to {host}", is_transient=False)


def _is_unreachable(error: "RequestException") -> bool:
    """Whether the connection was never made, as opposed to one that broke."""
    from urllib3.exceptions import MaxRetryError

    return bool(error.args) and isinstance(error.args[0], MaxRetryError)


def _host(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}"


def _transfer(visited: list[str], target: Path, limits: Limits) -> None:
    """Fetch the one address in `visited`, and append each address that a redirect leads to."""
    import requests
    from tqdm import tqdm

    def note_redirect(response: requests.Response, **_: object) -> None:
        if response.is_redirect:
            visited.append(urljoin(response.url, response.headers["Location"]))

    url = visited[0]
    timeouts = (CONNECT_SECONDS, STALL_SECONDS)
    hooks = {"response": note_redirect}
    with requests.get(url, stream=True, timeout=timeouts, hooks=hooks) as response:
        response.raise_for_status()
        declared = response.headers.get("Content-Length", "")
        size = None
        if declared.isdecimal():
            size = int(declared)
            limits.check_bytes(size)
        name = url.rpartition("/")[2]
        with (
            target.open("wb") as stream,
            tqdm(total=size, desc=name, unit="B", unit_scale=True, leave=False) as bar,
        ):
            for piece in response.iter_content(_PIECE_BYTES):
                limits.check_bytes(stream.tell() + len(piece))
                stream.write(piece)
                bar.update(len(piece))
