"""Read the S-parameters in a network analyser's Touchstone file.

scikit-rf 2.3's reader is not used. It takes a two-port's rows after a drop in frequency for noise
data, leaves entries of a triangular matrix unset, and checks no declared count.
"""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.networks import Mode, mode_matrix, scattering
from helmfx.formats.matrices.stored import NEGLIGIBLE
from helmfx.formats.matrices.touchstone_syntax import Contents, Options, parsed
from helmfx.formats.text import PathLike, read_text
from helmfx.formats.units import hertz_in
from helmfx.model import LARGEST_ENTRY, Floats, notice

_NAME = re.compile(r"\.(?:[syzhg](?:([1-9]\d{0,3})|n)p|ts)(?:\.(?:txt|dat|asc))?$", re.IGNORECASE)
_START = re.compile(
    r"(?:[ \t]*(?:!.*)?\n)*[ \t]*(?:\[version\]\s+2|# *[kmg]?hz\s+[syzhg]\s+(?:ri|ma|db)\b)",
    re.IGNORECASE,
)
_NOISE_NUMBERS = 5  # on each line of a two-port's noise data
# Chosen far above an analyser's noise: two readings that differ by more are of different things.
_MAX_REPEAT_DIFFERENCE = 0.1


def is_touchstone(source: PathLike) -> bool:
    """By its name, which `Measurements` keep, and which tells the ports in version 1."""
    return bool(_NAME.search(str(source)))


def refuse_misnamed(head: str) -> None:
    """Under another name, a Touchstone file would pass for a table in our time convention."""
    if _START.match(head):
        raise ContentError("it is a Touchstone file; end its name in .sNp for N ports, or in .ts")


def read_touchstone(path: Path) -> dict[str, NDArray]:
    """`S`, with a row for each receiving port, and the rising `frequency` in Hz, without 0 Hz."""
    text = read_text(path)
    file = parsed(text, str(path))
    if (options := file.options) is None:
        raise ContentError(
            "it has no option line such as '# GHz S RI R 50', which gives the unit and the form of "
            f"the numbers; add it above line {file.rows[0][0] if file.rows else 1}"
        )
    if not file.rows:
        raise ContentError("it holds no frequency; export the file again")
    is_new = file.choice("Version", "1.0", "1.1", "2.0", "2.1", "2").startswith("2")
    ports = _ports(file, path)
    shape = file.choice("Matrix Format", "full", "lower", "upper")
    entries = ports**2 if shape == "full" else ports * (ports + 1) // 2
    lines = _first_lines(file, ports, 1 + 2 * entries, may_have_noise=ports == 2 and not is_new)
    _check_whole(file, lines, may_end_early=is_new and not text.endswith("\n"))
    table = np.frombuffer(file.numbers)[: len(lines) * (1 + 2 * entries)].reshape(len(lines), -1)
    frequency, values = table[:, 0] * hertz_in(options.unit), _complex(table[:, 1:], options.form)
    is_bad = ~(np.isfinite(frequency) & (frequency >= 0))
    is_bad |= np.any(np.abs(values) >= LARGEST_ENTRY, axis=1)
    for row in np.flatnonzero(is_bad)[:1]:
        raise ContentError(
            f"line {lines[row]} starts a matrix with a negative frequency or an infinite value; "
            "correct it, or check the option line"
        )
    if not np.any(is_wave := frequency > 0):
        raise ContentError("it holds no frequency above 0 Hz; export the file again")
    matrices = _matrices(file, values[is_wave], ports, shape)
    S = _converted(file, options, matrices, is_normalised=not is_new)
    frequency, S = _in_order(frequency[is_wave], S, np.array(lines)[is_wave], path)
    # A phase of 180° leaves a tiny imaginary part.
    is_real = np.linalg.norm(S.imag) <= NEGLIGIBLE * np.linalg.norm(S)
    return {"S": S.real if is_real else S, "frequency": frequency}


def _ports(file: Contents, path: Path) -> int:
    """As the header declares, or else the name, or else as the first matrix shows."""
    name = _NAME.search(path.name)
    if ports := file.count("Number of Ports") or int((name and name[1]) or 0):
        return ports
    # A frequency makes the count on its line odd.
    counts = [count for _, count in file.rows]
    end = next((row for row, count in enumerate(counts) if row and count % 2), len(counts))
    return max(1, math.isqrt(sum(counts[:end]) // 2))


def _first_lines(file: Contents, ports: int, size: int, *, may_have_noise: bool) -> list[int]:
    """The line of each frequency. Its `size` numbers may take any lines, but must end with one."""
    rows = file.rows[: _noise_start(file, size)] if may_have_noise else file.rows
    lines: list[int] = []
    held = 0
    for line, count in rows:
        if held == 0:
            lines.append(line)
        held += count
        if held > size or (held < size and line == rows[-1][0]):
            where = (
                f"line {line} holds" if line == lines[-1] else f"lines {lines[-1]} to {line} hold"
            )
            raise ContentError(
                f"{where} {held} numbers, but a frequency and its matrix are {size} for {ports} "
                "ports; check the N in .sNp or [Number of Ports], or export the file again if it "
                "was cut off"
            )
        held %= size
    return lines


def _noise_start(file: Contents, size: int) -> int:
    """In version 1, noise data is the last lines of five numbers, from a lower frequency on.

    One such line after a sweep that does not rise may as well be a row that was cut off.
    """
    start = len(file.rows)
    while start and file.rows[start - 1][1] == _NOISE_NUMBERS:
        start -= 1
    count = len(file.rows) - start
    end = len(file.numbers) - _NOISE_NUMBERS * count
    if not count or not end or end % size:
        return len(file.rows)
    sweep = np.array(file.numbers[:end:size])
    is_noise = file.numbers[end] <= sweep.max() and (count > 1 or np.all(np.diff(sweep) >= 0))
    return start if is_noise else len(file.rows)


def _check_whole(file: Contents, lines: list[int], *, may_end_early: bool) -> None:
    keyword = "Number of Frequencies"
    if (declared := file.count(keyword)) not in (None, len(lines)):
        cause = "it is cut short" if len(lines) < (declared or 0) else "the count is wrong"
        raise ContentError(
            f"line {file.keywords[keyword][0]} declares {declared} frequencies, but the data up to "
            f"line {file.rows[-1][0]} has {len(lines)}, so {cause}; export the file again"
        )
    if may_end_early and not {"End", "Noise Data"} & file.keywords.keys():
        raise ContentError(
            f"it stops in line {file.rows[-1][0]} without [End], so it may be cut short; export "
            "the file again, or add [End]"
        )


def _complex(pairs: Floats, form: str) -> NDArray:
    first, second = pairs[:, ::2], pairs[:, 1::2]
    if form == "ri":
        return first + 1j * second
    return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * second * np.pi / 180)


def _matrices(file: Contents, values: NDArray, ports: int, shape: str) -> NDArray:
    order = file.choice("Two-Port Data Order", "21_12", "12_21")
    if shape == "full":
        matrices = values.reshape(-1, ports, ports)
        return matrices.swapaxes(1, 2) if ports == 2 and order == "21_12" else matrices
    rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
    matrices = np.zeros((len(values), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _converted(
    file: Contents, options: Options, matrices: NDArray, *, is_normalised: bool
) -> NDArray:
    ports, name = matrices.shape[1], options.parameter.upper()
    if name in "HG" and ports != 2:
        raise ContentError(
            f"its option line names {name}-parameters, which are for 2 ports and not {ports}; "
            "export the S-parameters"
        )
    ohms = None if is_normalised or name == "S" else _ohms(file, options, ports)
    try:
        return scattering(matrices, options.parameter, ohms, _modes(file, ports))
    except np.linalg.LinAlgError:
        raise ContentError(f"its {name}-parameters give no S; export the S-parameters") from None


def _ohms(file: Contents, options: Options, ports: int) -> Floats:
    try:
        ohms = np.array(file.words("Reference") or options.ohms, float)
    except ValueError:
        ohms = np.zeros(0)
    if len(ohms) in (1, ports) and np.all((ohms > 0) & np.isfinite(ohms)):
        return np.resize(ohms, ports)
    needed = f"a positive resistance for each of the {ports} ports"
    if "Reference" in file.keywords:
        raise file.wrong("Reference", needed)
    raise ContentError(f"its option line lacks {needed}; correct what follows R")


def _modes(file: Contents, ports: int) -> list[Mode]:
    keyword = "Mixed-Mode Order"
    if keyword not in file.keywords:
        return []
    modes = [
        (word[0], [int(port) - 1 for port in word[1:].split(",")])
        for word in file.words(keyword)
        if re.fullmatch(r"s[0-9]{1,4}|[dc][0-9]{1,4},[0-9]{1,4}", word)
    ]
    if len(modes) == ports and all(0 <= port < ports for _, own in modes for port in own):
        matrix = mode_matrix(modes)
        if np.allclose(matrix @ matrix.T, np.eye(ports)):
            return modes
    raise file.wrong(keyword, "each port once as in S3, or in a pair as in D1,2 and C1,2")


def _in_order(frequency: Floats, S: NDArray, lines: NDArray, path: Path) -> tuple[Floats, NDArray]:
    """Sweeps that share an end measure that frequency twice. Its matrix is then their mean."""
    distinct, firsts, groups = np.unique(frequency, return_index=True, return_inverse=True)
    result = S[firsts]
    for row in np.setdiff1d(np.arange(len(S)), firsts):
        first = firsts[groups[row]]
        if (difference := np.linalg.norm(S[row] - S[first])) > 0:
            repeat = f"line {lines[row]} repeats the frequency of line {lines[first]}"
            if difference > _MAX_REPEAT_DIFFERENCE * np.linalg.norm(S[first]):
                raise ContentError(f"{repeat} with another matrix; keep one of them")
            notice(f"{path}: {repeat} with slightly other values, so their mean is taken")
            result[groups[row]] = S[groups == groups[row]].mean(axis=0)
    return distinct, result
