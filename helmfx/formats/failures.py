"""Turn a failure to parse a file into a message that a user can act on."""

import errno
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np

from helmfx.formats.text import PathLike
from helmfx.model import HelmfxError, HelmfxWarning, InputError

_NO_NUMBER = re.compile(r"(?:could not convert string to float|invalid literal for int.*?): (.*)")


class ContentError(Exception):
    """A file was understood but cannot be used. `reading` puts its name before the message."""


class DamageError(ContentError):
    """A file breaks the rules of its format. The message says only how."""


@contextmanager
def within_memory(path: PathLike) -> Iterator[None]:
    """Report that memory ran out while the file at `path` was read, which says nothing of it."""
    try:
        yield
    except (MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.ENOMEM:
            raise
        raise InputError(
            f"{path}: there is not enough memory to read it; free some, run on fewer ranks, or "
            "save only the part that you need"
        ) from error


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Report any failure to parse the file at `path`, which is of this `kind`, as bad input.

    Parsers fail in more ways than they document, hence the broad catch. Their own words would mean
    nothing to a user.
    """
    try:
        with (
            within_memory(path),
            np.errstate(all="ignore"),
        ):  # the readers check the values themselves
            yield
    except (HelmfxError, HelmfxWarning):
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path}: reading it needs the Python package {error.name}; install it"
        ) from None
    except Exception as error:
        if reason := _damage(error):
            raise InputError(
                f"{path}: this {kind} file is damaged or cut short ({reason}); export it again"
            ) from error
        if isinstance(error, ContentError):
            raise InputError(f"{path}: {error}") from None
        raise InputError(
            f"{path}: cannot read this {kind} file, since it is not laid out as helmfx expects; "
            "check that it is whole, or export it in another format"
        ) from error


def _damage(error: Exception) -> str | None:
    if isinstance(error, DamageError):
        return " ".join(str(error).split())[:200]
    if isinstance(error, ElementTree.ParseError):
        return f"its XML breaks at line {error.position[0]}"
    if isinstance(error, zipfile.BadZipFile | zlib.error | gzip.BadGzipFile | EOFError):
        return "it cannot be unpacked"
    word = _NO_NUMBER.match(str(error)) if isinstance(error, ValueError) else None
    return f"{word[1][:40]} stands where a number belongs" if word else None
