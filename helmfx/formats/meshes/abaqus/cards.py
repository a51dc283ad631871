"""The syntax of Abaqus input: keyword lines, their data lines, and included files."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.text import check_size, read_text
from helmfx.model import Floats

# These make or move nodes and elements, so passing over them would give another mesh.
GENERATORS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"),
    *("IMPORT", "IMPERFECTION", "SYMMETRICMODELGENERATION"),
)
# The keywords that bear on the mesh, with those of their parameters that do.
_PARAMETERS = {
    "NODE": ("NSET", "INPUT", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT", "OFFSET"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART", "INSTANCE", "LIBRARY"),
    "INCLUDE": ("INPUT",),
    **dict.fromkeys(("ENDPART", "ENDINSTANCE", "SYSTEM", *GENERATORS), ()),
}
_SHORTEST_KEYWORD = 3  # letters; fewer would fit keywords that are not listed here
_MOST_INCLUDES = 10_000  # files that include each other twice would otherwise never end
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d)")  # Fortran's 1.5-3


def key_of(label: str) -> str:
    """Abaqus ignores case, and blanks outside quotation marks. So do we, inside them too."""
    return "".join(label.replace('"', "").split()).upper()


def completed(word: str, choices: Collection[str]) -> str:
    """The one choice that a word abbreviates; or else the word."""
    fitting = [each for each in choices if word and each.startswith(word)]
    return fitting[0] if len(fitting) == 1 and word not in choices else word


@dataclass
class Card:
    """A keyword and its parameters, in full and as `key_of` spells them, and its data lines."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise DamageError(f"*{self.keyword} has no {name}")
        return self.options[name]

    def choice(self, name: str, *choices: str) -> str:
        """The value of a parameter, in full. The first choice is the default."""
        return completed(key_of(self.options.get(name, choices[0])), choices)

    def rows(self) -> Iterator[list[str]]:
        """The entries of each line, as `key_of` spells them."""
        return (key_of(line).rstrip(",").split(",") for line in self.lines)

    def padded(self, width: int, start: int = 0) -> Floats:
        """The first numbers of each line; those left out are zero."""
        rows = [(row + [""] * width)[:width] for row in self.rows()][start:]
        return np.array([_number(entry) for row in rows for entry in row]).reshape(-1, width)


def _number(entry: str) -> float:
    try:
        return float(entry or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", re.sub(r"(?<=[\d.])D", "E", entry)))


def read_cards(path: Path) -> list[Card]:
    cards = [Card("", {})]
    for line in _Source(path).lines(path, ()):
        if line.startswith("*"):
            cards.append(_card(line))
        else:
            cards[-1].lines.append(line)
    for card in (each for each in cards if each.keyword in _PARAMETERS):
        if used := re.search(r"<\w+>", " ".join([*card.options.values(), *card.lines])):
            raise ContentError(
                f"*{card.keyword} uses the parameter {used[0]}, and *PARAMETER is not evaluated; "
                "give the .pes file that Abaqus writes, which has the values in place"
            )
    return cards


def _card(line: str) -> Card:
    first, *options = re.findall(r'(?:"[^"]*"|[^,])+', line)
    keyword = key_of(first[1:])
    if len(keyword) >= _SHORTEST_KEYWORD:
        keyword = completed(keyword, _PARAMETERS)
    known, pairs = _PARAMETERS.get(keyword, ()), (option.partition("=") for option in options)
    return Card(
        keyword,
        {completed(key_of(key), known): value.strip().strip('"') for key, _, value in pairs},
    )


def _continues(line: str, following: str) -> bool:
    """A comma may end a keyword line that goes on, but many programs put one there anyway."""
    if not line.endswith(",") or following.startswith("*"):
        return False
    known = _PARAMETERS.get(_card(line).keyword, ())
    flags = {"GENERATE", "INTERNAL", "UNSORTED", "CROP"}.intersection(known)
    first = key_of(following).partition(",")[0]
    return bool(re.match(r"[A-Z]+=", first)) or (
        len(first) > 2 and completed(first, flags) in flags
    )


class _Source:
    """The main file and those that it includes."""

    def __init__(self, main: Path) -> None:
        self._main, self._folder, self._size, self._count = main, main.resolve().parent, 0, 0

    def lines(self, path: Path, within: tuple[Path, ...]) -> Iterator[str]:
        """Without comments, with included files in place, and with keyword lines whole."""
        text, within = read_text(path), (*within, path.resolve())
        self._size, self._count = self._size + len(text), self._count + 1
        check_size(self._main, self._size, "it with the files that it includes")
        lines = [line.strip() for line in text.split("\n")]
        lines = [line for line in reversed(lines) if line and not line.startswith("**")]
        while lines:
            line = lines.pop()
            if not line.startswith("*"):
                yield line
                continue
            while lines and _continues(line, lines[-1]):
                line += lines.pop()
            card = _card(line)
            if card.keyword != "INCLUDE":
                yield line
            if "INPUT" in card.options and "INPUT" in _PARAMETERS.get(card.keyword, ()):
                yield from self.lines(self._included(card.options["INPUT"], within), within)

    def _included(self, name: str, within: tuple[Path, ...]) -> Path:
        places = [
            (f / name.replace("\\", "/")).resolve() for f in (self._folder, within[-1].parent)
        ]
        path = next((place for place in places if place.exists()), places[0])
        if not path.is_relative_to(self._folder) or path in within or self._count > _MOST_INCLUDES:
            raise ContentError(
                f"it includes {name} twice or from outside its own folder; put that text in place "
                "of the include"
            )
        return path
