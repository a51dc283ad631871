"""Keep the costly pieces of a run, for the next run that depends on the same."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable
from typing import Any

from helmfx.formats import read_source
from helmfx.model import Mesh, MeshSource, recorded_findings, report
from helmfx.runtime import Comm, communicator


class Cache:
    """Keeps the latest pieces of each kind, with their findings. Collective."""

    def __init__(self, comm: Comm | None = None) -> None:
        self.comm = communicator(comm)
        self._pieces: dict[str, OrderedDict[Hashable, Any]] = defaultdict(OrderedDict)

    def get[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int) -> T:
        """The piece for `key`, which holds all that it depends on. `keep` of its kind stay."""
        pieces = self._pieces[kind]
        if key not in pieces:
            while len(pieces) >= keep:
                pieces.popitem(last=False)
            with recorded_findings() as findings:
                pieces[key] = (compute(), findings)
            return pieces[key][0]
        pieces.move_to_end(key)
        piece, findings = pieces[key]
        for finding in findings:
            report(finding)
        return piece

    def read_mesh(self, source: MeshSource) -> Mesh:
        """Read a mesh on this rank alone. A study's cache overrides this, to share the mesh."""
        return read_source(source)
