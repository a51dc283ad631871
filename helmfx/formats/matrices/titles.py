"""What the lines around the numbers of a text say: frequencies, counts and factors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.spelling import Precision
from helmfx.formats.origins import StatedFrequency
from helmfx.formats.units import hertz_in

_VALUE = r"(?P<value>\d{1,15}(?:[.,]\d{1,20})?(?:e[-+]?\d\d?)?)"
_UNIT = r"(?P<unit>[kmgt]?hz)(?![a-z])"
_NO_LIST = r"(?![.,]?\d|\w|[\s,;]*(?:-+>?|–|to|and|\.\.+|:)?\s*\d)"
# The word starts a clause, so that "sampling frequency" and "IF bandwidth" do not count.
_NAME = r"(?:^\W*|[,;:(@|\t]\s*|\b(?=f\s*=))(?:f0?|freq\.?|frequency)(?:\s*#?\d+(?=\s*[:=]))?"
_MEASURED_AT = r"(?<!sampled )(?<!filtered )(?<!calibrated )(?<!bandwidth )\bat\s+"
_IS = r'[\s"]*[:=,;\s][\s"]*'
_FREQUENCIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_NAME}{_IS}{_VALUE}[\s,;\"(\[]*{_UNIT}{_NO_LIST}",
        rf"{_NAME}[\s_/(\[]+(?:in )?{_UNIT}[)\]]?{_IS}{_VALUE}{_NO_LIST}",
        rf"(?:^\W*|{_MEASURED_AT}){_VALUE}\s*{_UNIT}[\W_]*$",
        rf"{_NAME}\s*[:=]\s*{_VALUE}(?P<unit>)(?=\s*(?:$|[,;)\"](?!\s*\d)))",
    )
]
_ANY_FREQUENCY = re.compile(rf"(?<![\d.]){_VALUE}\s*{_UNIT}", re.IGNORECASE)
# Without a unit, a smaller number may be in kHz or above, or may count the blocks.
_LEAST_BARE_HERTZ = 1e5
# Chosen to pass three printed digits, and not to let "2 GHz" stand for 1.8 GHz.
_MAX_ROUNDING = 5e-3

_COUNTED = {
    **dict.fromkeys(("rows", "nodes", "records"), "rows"),
    **dict.fromkeys(("sources", "transmitters", "views"), "sources"),
    **{name: name for name in ("columns", "receivers", "frequencies", "points")},
}
_COUNT = re.compile(
    # COMSOL's "% Nodes" are its rows. Elsewhere they are likelier to be those of a mesh.
    rf"(?![^%]*nodes)\W*(?P<of>(?:number|no\.?) of |num[ _]?|n_?)?(?P<name>{'|'.join(_COUNTED)})"
    rf"{_IS}(?P<count>\d{{1,9}})[\s,;\"]*",
    re.IGNORECASE,
)
_SIZE = re.compile(r"\s*(\d{1,9})[\s,;x×]+(\d{1,9})[\s,;]*")
_FACTOR = re.compile(
    rf"\b(?:(?:scale|scaling|common)[ _]factor|multiplier)(?: is)?{_IS}{_VALUE}", re.IGNORECASE
)


def block_frequencies(titles: Sequence[Sequence[str]]) -> list[StatedFrequency]:
    """The frequency of each block, from the lines above it; none unless every block has one."""
    named = [_found(lines, _FREQUENCIES) for lines in titles]
    if all(len(each) == 1 for each in named):
        return [each[0] for each in named]
    # However they are worded, frequencies that differ from block to block are the blocks' own.
    loose = [nearest_frequencies(lines) for lines in titles]
    are_own = all(len(each) == 1 for each in loose) and len(titles) > 1
    if are_own and len({each[0].hertz for each in loose}) == len(titles):
        return [each[0] for each in loose]
    return []


def nearest_frequencies(lines: Sequence[str]) -> list[StatedFrequency]:
    """Those in the last line that names a frequency, or else in the last with any value in Hz."""
    for patterns in (_FREQUENCIES, [_ANY_FREQUENCY]):
        for line in reversed(lines):
            if found := _found([line], patterns):
                return found
    return []


def _found(lines: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> list[StatedFrequency]:
    found = {}
    for match in (m for line in lines for each in patterns for m in each.finditer(line[:2000])):
        word = match["value"].lower().replace(",", ".")
        hertz = float(f"{float(word) * hertz_in(match['unit'] or 'Hz'):.15g}")
        may_mark_thousands = re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["value"])
        if hertz > (0 if match["unit"] else _LEAST_BARE_HERTZ) and not may_mark_thousands:
            last_place = Precision.of([word]).finest or 0
            rounding = min(10.0**last_place / 2 / float(word), _MAX_ROUNDING)
            found[hertz] = StatedFrequency(hertz, rounding)
    return list(found.values())


def unapplied_factor(header: Sequence[str]) -> str | None:
    """A line that names a factor, without saying whether the numbers include it."""
    for line in header:
        if (found := _FACTOR.search(line)) and float(found["value"].replace(",", ".")) != 1:
            return line.strip()
    return None


@dataclass(frozen=True)
class Declared:
    """The counts that a header gives, such as that of the "rows", and the line of each."""

    counts: dict[str, int]
    lines: dict[str, int]

    @classmethod
    def of(cls, header: Mapping[int, str], width: int) -> "Declared":
        """`width` tells a last line that gives the rows and the columns as bare numbers."""
        found = {}
        for number, line in header.items():
            count = _COUNT.fullmatch(line)
            if count and (count["of"] or count["name"].lower() != "frequencies"):
                found[_COUNTED[count["name"].lower()]] = int(count["count"]), number
        for number in list(header)[-1:]:
            if (size := _SIZE.fullmatch(header[number])) and int(size[2]) == width:
                found["rows"] = int(size[1]), number
        return cls({k: v[0] for k, v in found.items()}, {k: v[1] for k, v in found.items()})

    def check(self, name: str, found: int, *, may_be_more: bool = False) -> None:
        declared = self.counts.get(name, found)
        if found < declared or (found > declared and not may_be_more):
            raise ContentError(
                f"line {self.lines[name]} declares {declared} {name}, but the file holds {found}; "
                "export it again if it was cut short, or correct that line"
            )
