"""The bytes of a user's file: read with guards, and replaced only as a whole."""

import gzip
import io
import os
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..errors import InputError
from . import limits

FilePath = str | os.PathLike[str]

ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_PICKLE_SUFFIXES = {".p", ".pkl", ".pickle"}
# Protocols 2 to 5 carry a mark. The two before them open with a global or a container, and end in a stop.
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]|c[\w.]+\n\w+\n[pq(]|\(?[(\]}][dl]?(p[01]\n|q[\x00\x01])")


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if it is gzipped. Empty files, huge files and pickles are refused."""
    path = _as_path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file in it.")
        limits.check_limit(f"bytes in {path}", path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as stream:
            data = _read_limited(stream, path)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if data.startswith(_GZIP_MARK):
        data = _gunzip(data, path)
    if _is_pickle(data) or (content_suffix(path) in _PICKLE_SUFFIXES and not data.startswith(ZIP_MARK)):
        raise InputError(
            f"{path} is a pickle, which is refused because loading one can run any code. "
            "Save a net with pandapower.to_json, and a table as CSV or Excel."
        )
    if not data:
        raise InputError(f"{path} is empty.")
    return data


def content_suffix(path: FilePath) -> str:
    """The suffix in lower case, looking through a final ".gz"."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def open_archive(data: bytes, path: FilePath) -> zipfile.ZipFile:
    """Open a zip file, unless it would unpack to more than the limit on file size."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise damaged(path, error) from error
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(f"bytes in {path} when unpacked", unpacked, limits.MAX_FILE_BYTES)
    return archive


def unpack_archive(data: bytes, path: FilePath, folder: Path) -> None:
    archive = open_archive(data, path)
    try:
        archive.extractall(folder)
    except Exception as error:  # each kind of compression has errors of its own
        raise damaged(path, error) from error


def damaged(path: FilePath, cause: object) -> InputError:
    """The error for a file that its format's reader gave up on."""
    return InputError(f"{path} is cut short or damaged ({cause}). Save or copy it again.")


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block ends without an error.

    It lies beside `path`, has the same suffix, and does not exist yet. Missing folders are made.
    """
    target = Path(os.path.realpath(_as_path(path)))
    draft = target.with_name(f".{secrets.token_hex(4)}-{target.name[-50:]}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _is_pickle(data: bytes) -> bool:
    return data.startswith(b"\x80\x04\x95") or (data.endswith(b".") and bool(_PICKLE_START.match(data)))


def _read_limited(stream: IO[bytes] | gzip.GzipFile, path: Path) -> bytes:
    """Read in pieces, because neither a pipe nor a gzip stream tells its size beforehand."""
    content = io.BytesIO()
    while piece := stream.read(1 << 22):
        content.write(piece)
        limits.check_limit(f"bytes in {path}", content.tell(), limits.MAX_FILE_BYTES)
    return content.getvalue()


def _gunzip(data: bytes, path: Path) -> bytes:
    try:
        return _read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), path)
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(path, error) from error
