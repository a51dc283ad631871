"""The version that every file of ours carries."""

from helmfx.model import InputError

FORMAT_VERSION = 1


def check_version(version: object) -> None:
    if isinstance(version, bool) or version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this helmfx reads version {FORMAT_VERSION}; "
            "upgrade helmfx"
        )
