"""Split a Touchstone file, of version 1 or 2, into its options, keywords and lines of numbers."""

import re
from array import array
from dataclasses import dataclass, field

from helmfx.formats.failures import ContentError
from helmfx.model import warn

_OPTIONS = {
    "unit": ("ghz", "hz", "khz", "mhz", "thz"),
    "parameter": ("s", "y", "z", "h", "g"),
    "form": ("ma", "db", "ri"),
}  # the first of each is the default
_KEYWORDS = (
    *("Version", "Number of Ports", "Two-Port Data Order", "Number of Frequencies"),
    *("Number of Noise Frequencies", "Reference", "Matrix Format", "Mixed-Mode Order"),
    *("Begin Information", "End Information", "Network Data", "Noise Data", "End"),
)
_KEYWORD = re.compile(r"\[([^\]]*)\]?(.*)")


@dataclass(frozen=True)
class Options:
    """The line that starts with #, in small letters. `ohms` has one entry, or one for each port."""

    unit: str
    parameter: str
    form: str
    ohms: tuple[float, ...]


@dataclass
class Contents:
    """`keywords` have their line and words. `rows` are each line with its count of `numbers`."""

    options: Options | None = None
    keywords: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    rows: list[tuple[int, int]] = field(default_factory=list)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))

    def words(self, keyword: str) -> list[str]:
        return self.keywords.get(keyword, (0, []))[1]

    def wrong(self, keyword: str, needed: str) -> ContentError:
        line, words = self.keywords[keyword]
        return ContentError(f"line {line}: [{keyword}] is '{' '.join(words)[:40]}'; give {needed}")

    def count(self, keyword: str) -> int | None:
        if keyword not in self.keywords:
            return None
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", word := " ".join(self.words(keyword))):
            raise self.wrong(keyword, "a whole number above 0")
        return int(word)

    def choice(self, keyword: str, *choices: str) -> str:
        """The keyword's value, or else the first of the `choices`."""
        word = " ".join(self.words(keyword)) if keyword in self.keywords else choices[0]
        if word not in choices:
            raise self.wrong(keyword, " or ".join(choices))
        return word


def parsed(text: str, source: str) -> Contents:
    """Comments, the block of information and the noise data of version 2 are left out."""
    contents, section = Contents(), ""
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip().lower()
        keyword = _KEYWORD.match(line)
        is_information = section == "Begin Information"
        if not line or (is_information and _letters(line) != "endinformation"):
            continue
        if keyword:
            section = _keyword(number, keyword[1], contents)
            contents.keywords[section] = number, keyword[2].split()
        elif line.startswith("#"):
            if contents.options is None:
                contents.options = _options(number, line)
            elif _differs(number, line, contents.options):
                warn(
                    "data-file",
                    f"{source}: line {number} gives other options than the first option line, "
                    "which alone counts; if these are two sweeps, export them with equal options",
                )
        elif section == "End":
            raise ContentError(f"line {number} comes after [End]; remove it, or move [End]")
        elif _continues(contents, section, line):
            contents.words(section).extend(line.split())
        elif section != "Noise Data":
            contents.numbers.extend(values := _numbers(number, line.split()))
            contents.rows.append((number, len(values)))
    if section == "Begin Information":
        line_number = contents.keywords[section][0]
        raise ContentError(f"line {line_number}: [{section}] has no [End Information]; add it")
    return contents


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())


def _keyword(number: int, name: str, contents: Contents) -> str:
    known = next((each for each in _KEYWORDS if _letters(each) == _letters(name)), None)
    if known is None:
        raise ContentError(
            f"line {number}: [{name[:40]}] is no keyword of Touchstone 2; correct it, or start "
            "the line with !"
        )
    if known in contents.keywords and "Information" not in known:
        raise ContentError(
            f"line {number} repeats [{known}] of line {contents.keywords[known][0]}; give each "
            "network a file of its own"
        )
    return known


def _continues(contents: Contents, section: str, line: str) -> bool:
    """Whether a line holds more of the last keyword's values."""
    given = len(contents.words(section))
    if section in ("Reference", "Mixed-Mode Order"):
        return given < (contents.count("Number of Ports") or 0)
    return not given and section in _KEYWORDS[:8] and len(line.split()) == 1


def _differs(number: int, line: str, first: Options) -> bool:
    try:
        return _options(number, line) != first
    except ContentError:  # a remark, which the format ignores like any later option line
        return False


def _options(number: int, line: str) -> Options:
    """The options come in any order, and each may be left out."""
    chosen: dict[str, str] = {}
    ohms: list[float] = []
    takes_ohms = False
    for word in re.sub(r"\br(?=[\d.])", "r ", line[1:]).split():
        key = next((key for key, words in _OPTIONS.items() if word in words), None)
        if takes_ohms and re.fullmatch(r"\+?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?", word):
            ohms.append(float(word.replace(",", ".")))
        elif takes_ohms and re.fullmatch(r"\(?[\d.]+[-+][\d.]+j\)?", word):  # by scikit-rf
            ohms.append(float(re.findall(r"\d+\.?\d*", word)[0]))
        elif word == "r" or (key and chosen.setdefault(key, word) == word):
            takes_ohms = word == "r"
        elif not (ohms and word in ("ohm", "ohms")):
            raise ContentError(
                f"line {number}: '{word[:40]}' does not belong in the option line; give one unit, "
                "parameter and form, as in '# GHz S RI R 50', and start comments with !"
            )
    unit, parameter, form = (chosen.get(key, words[0]) for key, words in _OPTIONS.items())
    return Options(unit, parameter, form, tuple(ohms or [50.0]))


def _numbers(number: int, words: list[str]) -> list[float]:
    values = []
    for word in words:
        try:
            values.append(float(word))
        except ValueError:
            raise ContentError(
                f"line {number}: '{word[:40]}' is not a number; a Touchstone file has decimal "
                "points, and starts its comments with !"
            ) from None
    return values
