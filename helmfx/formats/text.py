"""Read a user's file as bytes or as text, however it was saved."""

import codecs
import math
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from helmfx.model import InputError

type PathLike = str | os.PathLike[str]

# Chosen, not measured: far above the 8 MB of 1000 patterns, and within a laptop's memory.
MAX_FILE_BYTES = 2_000_000_000
LIMIT_VARIABLE = "HELMFX_MAX_FILE_BYTES"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PADDINGS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}


def limit_from(variable: str, default: float) -> float:
    """A limit that the user may change with an environment variable."""
    setting = os.environ.get(variable) or default
    with suppress(ValueError):
        if 0 < float(setting) < math.inf:
            return float(setting)
    raise InputError(f"{variable} is '{setting}'; set it to a positive number")


def size_limit() -> int:
    """The most bytes that a file, or the arrays packed in it, may take."""
    return int(limit_from(LIMIT_VARIABLE, MAX_FILE_BYTES))


def check_size(path: PathLike, size: int, what: str = "the file") -> None:
    """Refuse `size` bytes, the size of `what` in the file at `path`, if that is past the limit."""
    limit = size_limit()
    if size > limit:
        raise InputError(
            f"{path}: {what} takes {size:,} bytes, past the limit of {limit:,}; "
            f"set {LIMIT_VARIABLE} to a larger number of bytes to read it"
        )


def check_file(path: PathLike, *, is_limited: bool = True) -> None:
    """Refuse anything but a readable, non-empty, ordinary file; within the size limit if asked."""
    with _opening(path):
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; give the path of a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device; save its content to a file")
        Path(path).open("rb").close()
    if status.st_size == 0:
        raise InputError(f"{path} is empty; check that it was saved or copied in full")
    check_size(path, status.st_size * is_limited)


def read_bytes(path: PathLike, count: int = -1, *, is_limited: bool = True) -> bytes:
    """The content of a file that passes `check_file`, or only its first `count` bytes."""
    check_file(path, is_limited=is_limited)
    with _opening(path), Path(path).open("rb") as stream:
        return stream.read(count)


def read_text(path: PathLike) -> str:
    """The text of a file, as `decode` gives it."""
    text = decode(read_bytes(path))
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check the path, or save it as UTF-8 text")
    if not text or text.isspace():
        raise InputError(f"{path} is empty; check that it was saved or copied in full")
    return text


def decode(content: bytes) -> str:
    """UTF-8, -16 or -32 with or without a byte-order mark, or else Windows-1252; lines end in LF.

    Legacy code pages cannot be told apart, but all agree on ASCII, and so on numbers and keywords.
    """
    if encoding := _wide_encoding(content):
        content = content.decode(encoding, errors="replace").encode()
    # Bytes are edited, since one letter such as Ω doubles the size of a string.
    content = content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removesuffix(b"\x1a")  # DOS ended files with Ctrl-Z
    try:
        return content.decode("utf-8").replace("\ufeff", "")
    except UnicodeDecodeError:
        pass  # leaving the handler frees the error's copy of the content
    return content.decode("cp1252", errors="replace")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes that pad ASCII characters give the width and the byte order.
    # A majority decides, so the length of the sample is not critical.
    head = content[:4096]
    pattern = "".join("0" if 2 * head[i::4].count(0) > len(head[i::4]) else "x" for i in range(4))
    if (padded := _PADDINGS.get(pattern)) is None:
        return None
    # Binary numbers are full of zero bytes too, but they come out as control characters.
    is_binary = min(head.decode(padded, errors="replace").rstrip("\0"), default=" ") < "\t"
    return None if is_binary else padded


@contextmanager
def _opening(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}); check its path and permissions"
        ) from None
    except ValueError:
        raise InputError(f"{os.fspath(path)!r} is not a valid path") from None
