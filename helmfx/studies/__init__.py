"""Parameter studies: sweeps, their cache, their workers, their table and their page."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.studies.folder import TABLE
    from helmfx.studies.pairs import PAIRS
    from helmfx.studies.result import StudyResult, load_study, tally
    from helmfx.studies.running import study
    from helmfx.studies.sweep import FAILED, SEED, Row
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
