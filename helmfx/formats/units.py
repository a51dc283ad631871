"""The units that the labels and the header of a text file name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from helmfx.model import METRES, InputError, metres_in

_PREFIXES = {"": 1.0, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "n": 1e-9, "p": 1e-12}
_PREFIXES |= dict.fromkeys("uµμ", 1e-6)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# Where a label has its unit: "x (mm)", "x [mm]", "x_mm", "x/mm", "x in mm", or "mm" alone.
_BRACKETED = re.compile(r"[(\[] *(?:in +(?=\w))?([^()\[\]]+?) *[)\]]")
_LAST_WORD = re.compile(r"(?:^|[\s_/])(?=([^\s_]+)$)")
# Where a header has it: "Unit: mm", "units are mm", "units in mm" or "positions in mm".
_OF_THE_FILE = re.compile(
    r"\b(?<!drive )(?<!excitation )"
    r"(?:(?:units?|positions|coordinates|fields|values)[\s:]+(?:are +)?in +|units? +(?:are|is) +"
    r"|units?[\s\"]*[:=,;\t ][\s\"(\[]*)([^\s\",;.)\]]+)",
    re.IGNORECASE,
)
_OF_A_FIELD = re.compile(
    r"(?:(?:1e|10\^)(?P<power>[-+]?\d\d?) *)?(?:dB)?"
    # In a label, MV is likelier to be mV in capitals than megavolts. It counts as unknown.
    r"(?P<prefix>[kmuµμnp]|M(?=Pa)|) ?(?P<base>V|A|Pa)(?:/(?P<per>[cmuµμ]?m))?"
)


@dataclass(frozen=True)
class FieldUnit:
    """A unit such as mV/m, as `size` times the `base` V/m."""

    size: float
    base: str


def is_frequency_unit(word: str) -> bool:
    return word.lower() in _HERTZ


def hertz_in(unit: str) -> float:
    """The size of Hz, kHz, MHz, GHz or THz, in capitals or not."""
    return _HERTZ[unit.lower()]


def is_unit(word: str) -> bool:
    """Whether the word is a unit of fields, lengths, frequencies or angles, and nothing more."""
    is_other = is_frequency_unit(word) or re.fullmatch(
        r"db\w{0,2}|deg\w*|°|rad", word, re.IGNORECASE
    )
    return bool(is_other or _OF_A_FIELD.fullmatch(word) or metres_in(word))


def _words(label: str, header: Sequence[str]) -> list[str]:
    """The words that may be a column's unit: first its label's, then those of "Unit: mV"."""
    own = [*(w.replace("v", "V") for w in _BRACKETED.findall(label)), *_LAST_WORD.findall(label)]
    own = [] if label.lower() == "in" else own  # a word of a title such as "Receivers in water"
    return [*own, *(word for line in header for word in _OF_THE_FILE.findall(line))]


def length_unit(label: str, header: Sequence[str]) -> str | None:
    """The unit of a column of coordinates, if its label or the file's header names one."""
    return next((word for word in _words(label, header) if metres_in(word)), None)


def field_unit(label: str, header: Sequence[str] = ()) -> FieldUnit | None:
    """The unit of a column of fields, if its label or the file's header names one."""
    for word in _words(label, header):
        is_name = word == "A" and label.endswith(word)  # as in "port A"
        if (unit := _OF_A_FIELD.fullmatch(word)) and not is_name:
            size = 10.0 ** int(unit["power"] or 0) * _PREFIXES[unit["prefix"]]
            per = unit["per"]
            return FieldUnit(size / METRES[per or "m"], unit["base"] + "/m" * bool(per))
    return None


def field_scales(labels: Sequence[str], header: Sequence[str]) -> list[float]:
    """The factors that bring columns of fields to one unit without a prefix, such as V or Pa."""
    units = [field_unit(label, header) for label in labels]
    known = [(label, unit) for label, unit in zip(labels, units, strict=True) if unit]
    for label, unit in zip(labels, units, strict=True):
        # A column without a unit may share one that has no prefix, unless it names another. One
        # letter is likelier a name, as in "E (V)" and "E (H)".
        names_other = bool(re.search(r"(?:\[| \()\w.+[\])]$", label))
        for other, its in known[:1] if unit else known:
            if its.base != unit.base if unit else its.size != 1 or names_other:
                raise InputError(
                    f"the columns '{other}' and '{label}' are not labelled with units of one "
                    "kind; give all the fields in one unit, such as V or mV, in each label"
                )
    _refuse_other_prefixes([label for label, unit in zip(labels, units, strict=True) if not unit])
    return [unit.size if unit else 1.0 for unit in units]


def _refuse_other_prefixes(labels: Sequence[str]) -> None:
    """Units that are not converted, such as nT and µT, must not differ in their prefix."""
    firsts: dict[str, str] = {}
    for word in (word for label in labels for word in _BRACKETED.findall(label)[-1:]):
        stem = re.sub(r"^(?:kilo|milli|micro|nano|[kmuµμnp])(?=[^\W\d])", "", word)
        if firsts.setdefault(stem, word) != word:
            raise InputError(
                f"the columns are labelled with the units {firsts[stem]} and {word}; give all the "
                "fields in one of them"
            )
