import pytest


@pytest.fixture
def by_sums(monkeypatch):
    """prox-tracking takes sums for any problem, as it does in a private run."""
    monkeypatch.setattr("peeropt.coordinator.stages.choice._sums_save_time", lambda *outlines: True)
    monkeypatch.setattr("peeropt.coordinator.stages.choice._MOST_FLOODING", 0)
