"""Replace the files that helmfx wrote earlier, and no others.

A record beside them lists their checksums, as `sha256sum` does. A file is ours only while it has
its recorded checksum, so one that the user has edited is the user's.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from helmfx.formats.atomic import staged
from helmfx.formats.locks import claimed
from helmfx.formats.marks import is_marked
from helmfx.formats.originals import announce_moves, spare_names
from helmfx.formats.versions import FORMAT_VERSION
from helmfx.model import InputError

_HEADING = b"# Files written by helmfx. format_version = "
_ENTRY = re.compile(rb"^([0-9a-f]{64})  ([^/\0\n]+)$", re.MULTILINE)


class FileSet:
    """Files of one folder that are written together, and replace the set of the same `record`.

    The record is read now, so what another process writes from now on is kept.

    Args:
        record: The file of their checksums.
        seal: The name of the file that arrives last.
        inputs: Files that are kept even if helmfx wrote them.
        optional: Patterns of names that only some sets have. If an earlier set has no record, its
            marked files of these names are moved aside, or they would pass for part of the new one.
    """

    def __init__(
        self,
        record: Path,
        *,
        seal: str = "",
        inputs: Iterable[Path] = (),
        optional: Sequence[str] = (),
    ) -> None:
        self.folder = record.parent
        self._record, self._seal, self._optional = record, seal, optional
        self._inputs = {os.path.realpath(path) for path in inputs}
        self._recorded = _read_record(record)

    @classmethod
    def named(cls, path: Path) -> "FileSet":
        """The set of one file that the user named, with any companions. Its record is hidden."""
        return cls(path.with_name(f".{path.name}.sha256"), seal=path.name)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files take the set's place once the block has ended well."""
        moves: dict[Path, Path] = {}

        @contextmanager
        def making_way() -> Iterator[None]:
            # Else a second writer could move the first one's file onto the user's kept original.
            with claimed(self._record.with_name(f".{self._record.name}.lock")):
                moves.update(self._moves(written))
                obsolete = self._obsolete(written)
                for path in sorted([*moves, *obsolete], key=lambda path: path.name != self._seal):
                    if path in moves:
                        path.rename(moves[path])
                    else:
                        path.unlink()
                yield

        with staged(self.folder, seal=self._seal, making_way=making_way) as staging:
            yield staging
            written = self._checksums(staging)
            lines = [_HEADING + b"%d" % FORMAT_VERSION]
            lines += [os.fsencode(f"{checksum}  {name}") for name, checksum in written.items()]
            (staging / self._record.name).write_bytes(b"\n".join(lines) + b"\n")
        announce_moves(moves)

    def moves(self, staging: Path) -> dict[Path, Path]:
        """The files that will make way for those in `staging`, with their new paths."""
        return self._moves(self._checksums(staging))

    def _checksums(self, staging: Path) -> dict[str, str | None]:
        files = (path for path in sorted(staging.iterdir()) if path.name != self._record.name)
        return {path.name: _checksum(path) for path in files}

    def _moves(self, written: dict[str, str | None]) -> dict[Path, Path]:
        foreign = []
        for path in filter(os.path.lexists, (self.folder / name for name in written)):
            checksum = _checksum(path)
            if checksum != written[path.name] and not self._is_ours(path, checksum):
                foreign.append(path)
        if os.path.lexists(self._record) and _read_record(self._record) is None:
            foreign.append(self._record)
        if self._recorded is None and (self.folder / self._seal).exists():
            others = (path for pattern in self._optional for path in self.folder.glob(pattern))
            foreign += [
                path
                for path in others
                if path.name not in written and is_marked(path) and not self._is_input(path)
            ]
        # The number must not depend on which of the new files differ from the earlier ones.
        names = spare_names([*foreign, *(self.folder / name for name in written)])
        return {path: names[path] for path in foreign}

    def _obsolete(self, written: dict[str, str | None]) -> list[Path]:
        """Our earlier files that no new one replaces."""
        earlier = (self.folder / name for name in self._recorded or () if name not in written)
        return [path for path in earlier if self._is_ours(path, _checksum(path))]

    def _is_ours(self, path: Path, checksum: str | None) -> bool:
        is_recorded = (path.name, checksum) in (self._recorded or {}).items()
        return is_recorded and not self._is_input(path)

    def _is_input(self, path: Path) -> bool:
        return os.path.realpath(path) in self._inputs


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write in the place of a file that the case would read again."""
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"cannot write {path}: the case reads that file; give -o another place")


def _checksum(path: Path) -> str | None:
    """None unless it is a plain file that can be read. helmfx writes no links."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _read_record(path: Path) -> dict[str, str] | None:
    """Each name's checksum. None if there is no record, or another file in its place."""
    with suppress(OSError):
        if path.is_file() and (content := path.read_bytes()).startswith(_HEADING):
            return {os.fsdecode(name): digest.decode() for digest, name in _ENTRY.findall(content)}
    return None
