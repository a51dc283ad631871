"""Read a study, from a file or from Python, and give the case of each of its runs."""

import itertools
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from helmfx.formats import (
    FORMAT_VERSION,
    PYTHON_FUNCTION,
    PYTHON_MESH,
    PYTHON_RESULT,
    SCENE,
    PathLike,
    case_from_table,
    case_table,
    check_keys,
    check_version,
    examples,
    load_measurements,
    method_name,
    overridden,
    read_case_table,
    read_toml,
    value_text,
    with_asked_level,
    with_paths_from,
)
from helmfx.model import (
    MATERIAL_KEYS,
    Case,
    Functions,
    InputError,
    Measurements,
    MeshFile,
    Scatterer,
    is_list,
    listed,
    naming,
    optional,
    positive,
    prefixed,
    text,
    wrong,
)
from helmfx.studies.sweep import Sweep, dotted, plain

_METHOD = "inversion.method"
_KEYS = ("case", "sweep", "paired", "set", "data", "pairs", "title", "format_version")


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A case's `table`, and the `sweep` over it, whose paths are relative to `home`.

    With `data`, the runs reconstruct from it and simulate nothing. With `pairs`, they only
    simulate, and keep the truth on a grid of that spacing. `original` is the case if it
    was made in Python, and holds what no table can; `methods` are the user's own, by the names
    that the table and the sweep have for them. `fixed` are the keys that were overridden for all
    runs. `source` names the file, for messages.
    """

    title: str
    table: dict[str, Any]
    sweep: Sweep
    home: Path
    data: Measurements | None = None
    pairs: float | None = None
    original: Case | None = None
    methods: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    fixed: Collection[str] = ()
    allow_geo: bool = False
    source: str = ""

    def case(self, run: int) -> Case:
        values = self.sweep[run]
        table = overridden(self.table, _sections_first(values))
        for key, value in values.items():
            if not isinstance(value, dict | list) and _entry(table, key) != value:
                raise InputError(f"{key} is replaced by another swept key; sweep only one of them")
        if self.data is not None:
            table = with_asked_level(table, [*values, *self.fixed])
        case = case_from_table(with_paths_from(self.home, table), allow_geo=self.allow_geo)
        if isinstance(name := case.inversion.method, str) and name in self.methods:
            case = replace(case, inversion=replace(case.inversion, method=self.methods[name]))
        return case if self.original is None else _restored(case, table, self.original)

    def describe(self, run: int) -> str:
        values = (f"{key} = {value_text(value)[:60]}" for key, value in self.sweep[run].items())
        return f"run {run + 1} ({', '.join(values)})"


class _Methods(dict[str, Callable[..., Any]]):
    """A user's methods, each under a name of its own."""

    def name_of(self, method: Any) -> Any:
        if not callable(method):
            return method
        plain_name = method_name(method)
        names = (f"{plain_name} #{n}" if n > 1 else plain_name for n in itertools.count(1))
        return next(name for name in names if self.setdefault(name, method) is method)

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values of dotted keys, with names in the place of methods."""
        if (given := values.get(_METHOD)) is None:
            return dict(values)
        names = list(map(self.name_of, given)) if is_list(given) else self.name_of(given)
        return {**values, _METHOD: names}


def read_study(path: Path, overrides: Mapping[str, Any], *, allow_geo: bool) -> Study:
    """A file's paths are relative to it; those in `overrides`, to the working directory."""
    given, home = read_toml(path), path.parent.absolute()
    with naming(str(path)):
        if "case" not in given:
            raise InputError(
                'case is missing; a study file has case = "FILE", and then a [sweep] section'
            )
        check_keys(given, _KEYS)
        check_version(given.get("format_version", FORMAT_VERSION))
        if "sweep" not in given:
            raise InputError(
                'sweep is missing; add [sweep] and a line such as "noise.seed" = [0, 1]'
            )
        for section, key in itertools.product(("sweep", "set"), ("paired", "pairs", "title")):
            if isinstance(given.get(section), dict) and key in given[section]:
                raise InputError(f"{key} stands under [{section}]; move it above the first section")
        sweep = Sweep.checked(given["sweep"], given.get("paired", False))
        name = text("case", given["case"])
        is_example = name in examples() and not os.path.isfile(home / name)  # noqa: PTH113
        with prefixed("case: "):
            table = read_case_table(examples()[name] if is_example else _beside(home, name))
        fixed, methods = dotted("set", given.get("set", {})), _Methods()
        table = _with_fixed(table, fixed, sweep, home)
        study = Study(
            title=text("title", given.get("title", path.stem)),
            table=_with_fixed(table, methods.named(overrides), sweep, Path.cwd()),
            sweep=sweep,
            home=home,
            pairs=optional(positive)("pairs", given.get("pairs")),
            methods=methods,
            fixed=[*fixed, *overrides],
            allow_geo=allow_geo,
            source=str(path),
        )
        if "data" not in given:
            return study
        names = [given["data"]] if isinstance(given["data"], str) else given["data"]
        with prefixed(f"{study.describe(0)}: "):
            first = study.case(0)  # it tells which kind of data to expect
        files = [_beside(home, name) for name in listed(text)("data", names)]
        return replace(study, data=load_measurements(*files, case=first))


def study_of(
    case: Case | PathLike, swept: Any, paired: Any, overrides: Mapping[str, Any], *, allow_geo: bool
) -> Study:
    """A study of a case, a case file or a shipped example."""
    methods = _Methods()
    if isinstance(case, Case) and callable(case.inversion.method):
        methods.name_of(case.inversion.method)  # first, so that it gets the name in the table
    sweep = Sweep.checked(methods.named(dotted("sweep", swept)), paired)
    if isinstance(case, Case):
        original, table, name = case, case_table(case), case.source
        is_swept, is_set = (
            any(key.startswith(f"{SCENE}.") for key in keys) for keys in (sweep.values, overrides)
        )
        if is_swept and not is_set and "scatterer" in table:
            raise InputError(
                f"sweep: a Case holds its scatterers, but no keys of [{SCENE}] that drew them; "
                f'give those as overrides, at least {{"{SCENE}.kind": "shapes"}}'
            )
    elif isinstance(case, str | os.PathLike):
        original, table, name = None, read_case_table(case), str(case)
    else:
        raise wrong("the study's case", case, "a helmfx.Case, a file, or an example's name")
    return Study(
        title=Path(name).stem or "study",
        table=_with_fixed(table, methods.named(overrides), sweep, Path.cwd()),
        sweep=sweep,
        home=Path.cwd(),
        methods=methods,
        fixed=list(overrides),
        original=original,
        allow_geo=allow_geo,
    )


def _beside(home: Path, name: str) -> Path:
    return home / os.path.expanduser(name.replace("\0", "?"))  # noqa: PTH111 - never raises


def _sections_first(values: Mapping[str, Any]) -> dict[str, Any]:
    return dict(sorted(values.items(), key=lambda item: item[0].count(".")))


def _with_fixed(
    table: dict[str, Any], fixed: Mapping[str, Any], sweep: Sweep, home: Path
) -> dict[str, Any]:
    for key in fixed:
        if key in sweep.values:
            raise InputError(f"{key} is both swept and set; remove one of the two")
    values = {key: plain(key, value) for key, value in fixed.items()}
    return with_paths_from(home, overridden(table, _sections_first(values)))


def _entry(table: Any, key: str) -> Any:
    try:
        for name in key.split("."):
            table = table[int(name) if isinstance(table, list) else name]
    except (LookupError, TypeError, ValueError):
        return None
    return table


def _restored(case: Case, table: dict[str, Any], original: Case) -> Case:
    """The case with the `original`'s functions and meshes, and its leave to run `.geo` files."""

    def own[T](mesh: T, old: T) -> T:
        if isinstance(mesh, MeshFile) and mesh.path.name == PYTHON_MESH:
            return old
        both = isinstance(mesh, MeshFile) and isinstance(old, MeshFile)
        is_allowed = both and old.allow_geo and mesh.path == old.path  # type: ignore[attr-defined]
        return replace(mesh, allow_geo=True) if is_allowed else mesh  # type: ignore[type-var]

    def parts(name: str, new: Sequence[Scatterer], old: Sequence[Scatterer]) -> list[Scatterer]:
        restored = list(new)
        for number, (entry, part) in enumerate(zip(table.get(name, ()), old, strict=False)):
            lost = [key for key in MATERIAL_KEYS if entry.get(key) == PYTHON_FUNCTION]
            restored[number] = replace(new[number], **{key: getattr(part, key) for key in lost})
        return restored

    is_lost = getattr(case.inversion.start, "name", None) == PYTHON_RESULT
    start = original.inversion.start if is_lost else case.inversion.start
    return replace(
        case,
        domain=replace(case.domain, shape=own(case.domain.shape, original.domain.shape)),
        patterns=original.patterns if isinstance(case.patterns, Functions) else case.patterns,
        background=parts("background", case.background, original.background),
        scatterers=parts("scatterer", case.scatterers, original.scatterers),
        inversion=replace(
            case.inversion, mesh=own(case.inversion.mesh, original.inversion.mesh), start=start
        ),
    )
