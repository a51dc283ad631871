"""The experiments of the paper, and the tests of its claims."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.paper.running import reproduce
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
