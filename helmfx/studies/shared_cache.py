"""A cache whose costly pieces all teams, shards and restarts of a study share."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack
from typing import Any

from helmfx.formats import read_source
from helmfx.forward import Cache, Computed
from helmfx.model import (
    Finding,
    Group,
    InputError,
    Mesh,
    MeshFile,
    MeshSource,
    Sensitivities,
    SurfaceModes,
    recorded_findings,
    report,
)
from helmfx.runtime import Comm, on_root
from helmfx.studies.digests import Contents, digest
from helmfx.studies.folder import StudyFolder
from helmfx.studies.piece_files import PieceFiles

_TYPES = (Computed, Finding, Group, Mesh, Sensitivities, SurfaceModes)
_IS_ON_ALL_RANKS: Mapping[str, bool] = {
    "difference": True,
    "measurements": True,
    "inertia": True,
    "modes": True,
    "pixels": False,
    "sensitivities": False,
}


class SharedCache(Cache):
    """The first team that needs a piece computes it, and the others wait and read it."""

    def __init__(self, comm: Comm, folder: StudyFolder, contents: Contents) -> None:
        super().__init__(comm)
        self._folder, self._contents = folder, contents
        self._files = PieceFiles(folder.cache, _TYPES)

    def get[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int) -> T:
        if kind not in _IS_ON_ALL_RANKS:
            return super().get(kind, key, compute, keep)
        return super().get(kind, key, lambda: self._shared(kind, key, compute), keep)

    def _shared(self, kind: str, key: Hashable, compute: Callable[[], Any]) -> Any:
        comm, name = self.comm, f"{kind}-{digest(key, self._contents)}"
        with ExitStack() as claim:

            def look() -> Any:
                if (stored := self._read(name)) is not None:
                    return stored
                claim.enter_context(self._folder.claim(name))
                return self._read(name)

            piece = on_root(comm, look)
            if comm.bcast(piece is None):
                with recorded_findings() as findings:
                    piece = compute()
                on_root(comm, lambda: self._files.write(name, (piece, findings)))
                return piece
        return comm.bcast(piece) if _IS_ON_ALL_RANKS[kind] and comm.size > 1 else piece

    def remember_mesh(self, source: MeshFile) -> str:
        """Read a mesh file for all runs, and give its digest.

        That is taken of the mesh as read, since a file may draw on others.
        """
        with recorded_findings() as findings:
            mesh = read_source(source)
        content = digest(mesh)
        self._files.write(f"mesh-{content}", (mesh, findings))
        return content

    def read_mesh(self, source: MeshSource) -> Mesh:
        """A file is taken as it was when the study started, whatever became of it since."""
        if not isinstance(source, MeshFile):
            return super().read_mesh(source)
        if (mesh := self._read(f"mesh-{self._contents(source)}")) is None:
            raise InputError(f"{self._files.folder} has lost {source.path}; start again")
        return mesh

    def _read(self, name: str) -> Any:
        """A stored piece, whose findings are reported again; None if there is none."""
        piece, findings = self._files.read(name) or (None, ())
        if not all(isinstance(each, Finding) for each in findings):  # release 0.2.0 stored texts
            return None
        for finding in findings:
            report(finding)
        return piece
