"""Transferring one file into the cache: checked, then put in place in one step."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from obk.core.errors import InputError, MatrixUnavailable
from obk.io.options import Limits
from obk.io.write import replacing

CONNECT_SECONDS = 5.0
STALL_SECONDS = 20.0
RETRY_PAUSES = (0.5, 2.0)
REMEMBER_SECONDS = 1800.0
"""How long a server that did not answer is left alone."""

_DEFAULT_ROOT = "https://sparse.tamu.edu"
_PASSING = (408, 429, *range(500, 600))
_failed_at: dict[str, tuple[float, str]] = {}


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
    if not re.match(r"(?i)https?://[^/\[]|https?://\[.+\]", root):
        raise MatrixUnavailable(f"OBK_COLLECTION_URL is not a web address: {root}")
    if root in _failed_at and time.monotonic() - _failed_at[root][0] < REMEMBER_SECONDS:
        raise MatrixUnavailable(
            f"{_failed_at[root][1]} could not be reached earlier in this process"
        )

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
    """The site hands its files over to another host, so a failure names the one that was asked."""
    import requests
    from urllib3.exceptions import MaxRetryError

    for pause in (*RETRY_PAUSES, None):
        asked = [root + url_path]
        try:
            return _transfer(asked, target, limits)
        except requests.RequestException as error:
            host = "://".join(urlsplit(asked[-1])[:2])
            status = 0 if error.response is None else error.response.status_code
            is_unreachable = bool(error.args) and isinstance(error.args[0], MaxRetryError)
            if isinstance(error, requests.HTTPError):
                cause, may_pass = f"{host} answered with status {status}", status in _PASSING
            elif isinstance(error, ValueError | requests.TooManyRedirects):
                cause, may_pass = f"{asked[-1]} cannot be requested ({error})", False
            elif is_unreachable:
                secure = "secure " * isinstance(error, requests.exceptions.SSLError)
                proxy = " through the proxy" * isinstance(error, requests.exceptions.ProxyError)
                cause, may_pass = f"no {secure}connection to {host}{proxy}", False
            else:
                tries = len(RETRY_PAUSES) + 1
                cause, may_pass = f"the transfer from {host} stalled or was cut {tries} times", True
            if pause is None or not may_pass:
                if is_unreachable or isinstance(error, requests.Timeout):
                    _failed_at[root] = time.monotonic(), host
                raise MatrixUnavailable(cause) from error
        time.sleep(pause)


def _transfer(asked: list[str], target: Path, limits: Limits) -> None:
    """Fetch the address in `asked`, and add to it each that a redirect leads to."""
    import requests
    from tqdm import tqdm

    def follow(response: requests.Response, **_: object) -> None:
        if response.is_redirect:
            asked.append(urljoin(response.url, response.headers["Location"]))

    url, patience = asked[0], (CONNECT_SECONDS, STALL_SECONDS)
    with requests.get(url, stream=True, timeout=patience, hooks={"response": follow}) as response:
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
