"""Transferring one file into the cache: checked, then put in place in one step."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from obk.errors import InputError, MatrixUnavailable
from obk.io.options import Limits
from obk.io.write import replacing

CONNECT_SECONDS = 5.0
STALL_SECONDS = 20.0
RETRY_PAUSES = (0.5, 2.0)
REMEMBER_SECONDS = 1800.0
"""How long a server that did not answer is left alone."""

_DEFAULT_ROOT = "https://sparse.tamu.edu"
_failed_at: dict[str, float] = {}


def root_url() -> str:
    return (os.environ.get("OBK_COLLECTION_URL") or _DEFAULT_ROOT).rstrip("/")


def download(
    url_path: str,
    target: Path,
    check: Callable[[Path], object],
    limits: Limits,
    *,
    refresh: bool = False,
) -> None:
    """Make `target` a copy that `check` accepts, or raise `MatrixUnavailable` with the cause."""
    if os.environ.get("OBK_OFFLINE", "").strip().lower() not in ("", "0", "false", "no"):
        raise MatrixUnavailable("OBK_OFFLINE forbids downloads")
    root = root_url()
    if root in _failed_at and time.monotonic() - _failed_at[root] < REMEMBER_SECONDS:
        raise MatrixUnavailable(f"{root} could not be reached earlier in this process")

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
                    cause = str(error).removeprefix(f"{temporary}: ")
                    raise MatrixUnavailable(f"the server sent a wrong file: {cause}") from error
    except OSError as error:
        raise MatrixUnavailable(
            f"the cache cannot be written ({error}); set OBK_CACHE to another folder"
        ) from error


def _transfer_with_retries(root: str, url_path: str, target: Path, limits: Limits) -> None:
    import requests
    from urllib3.exceptions import MaxRetryError

    for pause in (*RETRY_PAUSES, None):
        try:
            return _transfer(root + url_path, target, limits)
        except requests.HTTPError as error:
            status = error.response.status_code if error.response is not None else 0
            if pause is None or not (status >= 500 or status in (408, 429)):
                raise MatrixUnavailable(f"the server answered with status {status}") from error
        except requests.RequestException as error:
            if isinstance(error, ValueError):
                raise MatrixUnavailable(
                    f"OBK_COLLECTION_URL is not a web address: {root}"
                ) from error
            if error.args and isinstance(error.args[0], MaxRetryError):
                _failed_at[root] = time.monotonic()
                secure = "secure " if isinstance(error, requests.exceptions.SSLError) else ""
                raise MatrixUnavailable(f"no {secure}connection to {root}") from error
            if pause is None:
                if isinstance(error, requests.Timeout):  # it never began to answer
                    _failed_at[root] = time.monotonic()
                raise MatrixUnavailable(
                    f"the transfer stalled or was cut {len(RETRY_PAUSES) + 1} times"
                ) from error
        time.sleep(pause)


def _transfer(url: str, target: Path, limits: Limits) -> None:
    import requests
    from tqdm import tqdm

    with requests.get(url, stream=True, timeout=(CONNECT_SECONDS, STALL_SECONDS)) as response:
        response.raise_for_status()
        declared = response.headers.get("Content-Length", "")
        size = int(declared) if declared.isdecimal() else None
        limits.check_bytes(size or 0)
        name = url.rpartition("/")[2]
        with (
            target.open("wb") as stream,
            tqdm(total=size, desc=name, unit="B", unit_scale=True, leave=False) as bar,
        ):
            for piece in response.iter_content(1 << 16):
                limits.check_bytes(stream.tell() + len(piece))
                bar.update(stream.write(piece))
