"""Reading text as people save it, and writing without ever leaving half a file."""

from __future__ import annotations

import contextlib
import errno
import io
import math
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from lightning_amer.inputs.errors import InputError

ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
SAMPLE_BYTES = 2**20
_SPREADSHEET_MARKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx or .ods, and .xls, begin


def is_url(path: object) -> bool:
    """Tell whether ``path`` names a store such as ``s3://bucket``, and not this machine's disk."""
    return isinstance(path, str) and bool(re.match(r"(?!file://)[a-zA-Z][\w+.:-]+://", path))


def locate(path: str | os.PathLike[str]) -> tuple[Any, str]:
    """Return the fsspec file system of a path or a URL, and the full path within it."""
    import fsspec  # it takes a while to load, and most files are plain paths

    try:
        return fsspec.core.url_to_fs(os.fspath(path))
    except (ImportError, ValueError) as error:  # the protocol is unknown, or its package is not installed
        raise OSError(errno.EPROTONOSUPPORT, str(error).rstrip(".")) from None


def open_bytes(path: str | os.PathLike[str]) -> IO[bytes]:
    """Open a path or a URL for reading."""
    if isinstance(path, str) and "://" in path:
        system, inner = locate(path)
        return system.open(inner, "rb")
    return open(path, "rb")


@contextlib.contextmanager
def opened_bytes(path: str | os.PathLike[str], field: str, most: float = math.inf) -> Iterator[IO[bytes]]:
    """Yield a file that can be gone through more than once, refusing one of more than ``most`` bytes."""
    with contextlib.ExitStack() as opened:
        try:
            file: IO[bytes] = opened.enter_context(open(path, "rb"))
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                pipe = file
                file = opened.enter_context(tempfile.TemporaryFile())
                while file.tell() <= most and (block := pipe.read(SAMPLE_BYTES)):
                    file.write(block)
        except OSError as error:
            raise InputError(field, f"cannot read {path}: {error.strerror}; check the path.") from None
        if file.seek(0, os.SEEK_END) > most:
            raise InputError(field, f"{path} is larger than the limit of {most // 2**20:,} MB; is it the right file?")
        file.seek(0)
        yield file


def read_bytes(path: str | os.PathLike[str], field: str, most: int) -> bytes:
    """Return a file's content, refusing one of more than ``most`` bytes."""
    with opened_bytes(path, field, most) as file:
        return file.read()


def read_text(path: str | os.PathLike[str], field: str, most: int) -> str:
    """Return the text of a file, with plain newlines and spaces."""
    with opened_bytes(path, field, most) as file, as_text(file, path, field) as text:
        return plain_text(text.read())


@contextlib.contextmanager
def as_text(file: IO[bytes], path: str | os.PathLike[str], field: str) -> Iterator[io.TextIOWrapper]:
    """Yield a file as text in one of ``ENCODINGS``, which is decoded as it is read, so that any size will do."""
    if file.read(4) in _SPREADSHEET_MARKS:
        raise InputError(field, f"{path} is a spreadsheet or an archive, and not text; save the sheet as a CSV file.")
    no_text = InputError(field, f"{path} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8.")
    readings = charset_normalizer.from_bytes(
        _sample(file), threshold=math.inf, cp_isolation=ENCODINGS, preemptive_behaviour=False
    )
    reading = max(readings, key=_as_data, default=None)
    if reading is None or "\0" in str(reading):
        raise no_text
    file.seek(0)
    try:
        yield io.TextIOWrapper(file, reading.encoding)
    except UnicodeError:
        raise no_text from None


def _as_data(reading: charset_normalizer.CharsetMatch) -> tuple[int, bool]:
    """Rank a reading by its digits and lines. The library goes by likeness to prose, and misreads some short tables."""
    text = str(reading)
    return sum(map(text.count, "0123456789\n")) - text.count("\0"), reading.encoding == "utf_8"


def _sample(file: IO[bytes]) -> bytes:
    """Return the first block that is more than ASCII, or else the last. It ends on a whole character."""
    file.seek(0)
    sample = b""
    while sample.isascii() and (block := file.read(SAMPLE_BYTES)):
        sample = block
    while not sample[-1:].isascii() and len(sample) < 2 * SAMPLE_BYTES and (more := file.read(4)):
        sample += more
    return sample


def plain_text(text: str) -> str:
    """Return text without the marks that some programs put at its ends, and with ordinary spaces."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only once it is whole and on disk."""
    if is_url(path):  # a store shows an upload only when it is complete
        system, inner = locate(path)
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder) / "part"
            system.put_file(str(Path(folder) / "part"), inner)
        return
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
