"""Numbers from a section of an MSH file, read the same way from text and from binary."""

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import DamageError
from helmfx.formats.meshes.contents import integers
from helmfx.model import Ints


class Cursor:
    """Takes numbers from the body of one section, never more than it holds."""

    def __init__(self, body: bytes, byte_order: str | None, size_bytes: int) -> None:
        self.is_binary = byte_order is not None
        self._body = body
        self._types = {
            "i": f"{byte_order}i4",
            "s": f"{byte_order}u{size_bytes}",
            "d": f"{byte_order}f8",
        }
        try:
            self._values = np.empty(0) if self.is_binary else np.fromstring(body, sep=" ")
        except ValueError:
            raise DamageError("a section holds text where a number belongs") from None
        self._at = 0

    def table(self, rows: int, *columns: tuple[str, int]) -> list[NDArray]:
        """Rows with so many columns of each kind: "i" for int, "s" for size_t, "d" for double."""
        if self.is_binary:
            record = np.dtype([("", self._types[kind], (width,)) for kind, width in columns])
            start = self._advance(rows * record.itemsize, len(self._body))
            records = np.frombuffer(self._body, record, rows, start)
            parts = [records[name] for name in record.names or ()]
        else:
            ends = np.cumsum([width for _, width in columns]).tolist()
            start = self._advance(rows * ends[-1], len(self._values))
            values = self._values[start : self._at].reshape(rows, ends[-1])
            parts = np.split(values, ends[:-1], axis=1)
        return [
            part.astype(float) if kind == "d" else integers(part)
            for part, (kind, _) in zip(parts, columns, strict=True)
        ]

    def take(self, count: int, kind: str) -> list[int]:
        return self.table(count, (kind, 1))[0][:, 0].tolist()

    def counted(self, kind: str) -> list[int]:
        return self.take(self.take(1, "s")[0], kind)

    def count_line(self) -> int:
        """Version 2 writes the number of entries as text even in a binary file."""
        if not self.is_binary:
            return self.take(1, "i")[0]
        self._at = self._body.index(b"\n") + 1
        return int(self._body[: self._at])

    def rest(self) -> Ints:
        """All that remains of the section, as ints."""
        count = (
            (len(self._body) - self._at) // 4 if self.is_binary else len(self._values) - self._at
        )
        return self.table(count, ("i", 1))[0][:, 0]

    def finish(self) -> None:
        if self._body[self._at :].strip() if self.is_binary else self._at < len(self._values):
            raise DamageError("a section holds more than it declares")

    def _advance(self, length: int, available: int) -> int:
        if not 0 <= length <= available - self._at:
            raise DamageError("a section holds less than it declares")
        self._at += length
        return self._at - length
