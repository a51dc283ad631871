import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than these small runs, so tests that look at no page leave it out."""
    monkeypatch.setattr("helmfx.studies.page.write_study_report", lambda *_: None)
