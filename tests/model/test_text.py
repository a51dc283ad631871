import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import quick

from helmfx.formats.text import check_file, decode, read_bytes, read_text
from helmfx.model.errors import InputError

TEXT = "# Größe in µm\nradius = 1.5\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("cp1252", "")] + [(e, mark) for e in ["utf-8", *WIDE] for mark in ("", "\ufeff")],
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, mark, newline):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_another_code_page_in_a_comment_leaves_the_rest_alone():
    assert decode("# 半径\nr = 1\n".encode("shift_jis")).endswith("\nr = 1\n")


@quick(100)
@given(st.binary())
def test_any_bytes_decode(content):
    assert "\r" not in decode(content)


def test_unusable_paths_are_named(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "blank").write_bytes(b"\xef\xbb\xbf \n")
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "folder").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    os.mkfifo(tmp_path / "pipe")
    causes = {
        "missing": "no such file",
        "empty/below": "no such file",
        "empty": "is empty",
        "blank": "is empty",
        "binary": "not a text file",
        "folder": "is a folder",
        "loop": "cannot be read",
        "pipe": "is a pipe",
        "a\0b": "not a valid path",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_the_size_limit_and_its_override(tmp_path, monkeypatch):
    path = tmp_path / "sparse"
    path.touch()
    os.truncate(path, 2_000_000_001)
    with pytest.raises(InputError, match=r"2,000,000,001 bytes.*HELMFX_MAX_FILE_BYTES"):
        read_bytes(path)
    monkeypatch.setenv("HELMFX_MAX_FILE_BYTES", "3e9")
    assert read_bytes(path, 2) == b"\0\0"
    monkeypatch.setenv("HELMFX_MAX_FILE_BYTES", "lots")
    with pytest.raises(InputError, match="a positive number"):
        check_file(path)


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<i2", ">i2", "<i4", ">i4"])
def test_binary_numbers_after_a_header_are_not_taken_for_wide_text(kind):
    content = b"(10 (0 1 15 0))\n" + np.arange(100).astype(kind).tobytes()
    assert decode(content).startswith("(10 (0 1 15 0))\n")
