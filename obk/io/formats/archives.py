"""Compressed files, tar and zip. They are unpacked in memory, so no member's path is followed."""

import importlib
import io
from pathlib import PurePosixPath

from obk.core.errors import InputError
from obk.io.options import Limits
from obk.io.problems import library_errors

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_TRUSTED_BYTES = 1 << 28


def decompress(data: bytes, limits: Limits) -> bytes:
    """The content of a compressed file, or the data itself if it is not compressed."""
    start = data[:3] + b"9" + data[4:8] if data.startswith(b"BZh") else data[:8]  # any level
    module = next((name for mark, name in _COMPRESSORS.items() if start.startswith(mark)), None)
    if module is None:
        return data
    with (
        library_errors("compressed file"),
        importlib.import_module(module).open(io.BytesIO(data)) as stream,
    ):
        content = stream.read(int(min(_TRUSTED_BYTES, limits.max_bytes)) + 1)
        limits.check_bytes(len(content))
        if len(content) <= _TRUSTED_BYTES:
            return content
        # No header gives the size, so count the rest before keeping any of it.
        del content
        while stream.read(1 << 22):
            limits.check_bytes(stream.tell())
        stream.seek(0)
        return stream.read()


def members(data: bytes, limits: Limits) -> dict[str, bytes] | None:
    """The regular files in an archive, or None if the data is not an archive."""
    if data.startswith((b"PK\3\4", b"PK\5\6")):
        files = _zip_members(data, limits)
    elif data[257:262] == b"ustar" and b"\0" in data[:257]:
        files = _tar_members(data, limits)
    else:
        return None
    # macOS adds a hidden companion for each file.
    paths = {PurePosixPath(name): content for name, content in files.items()}
    return {str(path): content for path, content in paths.items() if path.name[:1] != "."}


def _zip_members(data: bytes, limits: Limits) -> dict[str, bytes]:
    import zipfile

    with library_errors("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise InputError("not a matrix file but a workbook or document; save it as CSV")
        files = [member for member in archive.infolist() if not member.is_dir()]
        limits.check_bytes(sum(member.file_size for member in files))
        return {file.filename: archive.open(file).read(file.file_size + 1) for file in files}


def _tar_members(data: bytes, limits: Limits) -> dict[str, bytes]:
    import tarfile

    with library_errors("tar archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
        files = []
        for member in tar:
            if member.size < 0:  # it would send some versions of tarfile round in a circle
                raise InputError("the tar archive is damaged (a member has a negative size)")
            if member.isfile():
                files.append(member)
        limits.check_bytes(sum(member.size for member in files))
        return {file.name: stream.read() for file in files if (stream := tar.extractfile(file))}
