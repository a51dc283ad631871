"""Ways in which a file gets cut short or altered."""

import re

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

WORDS = [b"", b"0", b"-1", b"1", b"7", b"0.5", b"99999999999", b"1e308", b"nan", b"x", b"\n", b","]
WORDS += [b"\0", b"\xff\xff\xff\x7f", b"\xff" * 8]


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        # Scattered, since Hypothesis favours small numbers and those would all hit the header.
        place = draw(st.integers(0, 10**6)) * 7919
        at = place % (len(content) + 1)
        lines = content.split(b"\n")
        line = place % len(lines)
        numbers = list(re.finditer(rb"[-\d.]+", content))
        match draw(st.sampled_from(["number", "overwrite", "insert", "drop", "repeat", "cut"])):
            case "number" if numbers:
                start, end = numbers[place % len(numbers)].span()
                content = content[:start] + draw(st.sampled_from(WORDS)) + content[end:]
            case "overwrite":
                new = draw(st.sampled_from(WORDS) | st.binary(min_size=1, max_size=2))
                content = content[:at] + new + content[at + len(new) :]
            case "insert":
                content = content[:at] + draw(st.sampled_from(WORDS)) + content[at:]
            case "drop":
                content = b"\n".join(lines[:line] + lines[line + 1 :])
            case "repeat":
                content = b"\n".join(lines[: line + 1] + lines[line:])
            case _:
                content = content[:at]
    return content
