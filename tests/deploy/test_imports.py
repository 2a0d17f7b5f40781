"""An agent's process imports none of the libraries that it does not use."""

import re

from peeropt.deploy import small_image
from support.deploy import THREE, assert_solves, split_run


def test_an_agent_imports_nothing_for_reports_http_or_other_encodings(services, tmp_path, monkeypatch):
    run = split_run(tmp_path)
    coordinator = services.coordinator(run)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    agents = services.agent(run, THREE, coordinator.port)
    assert_solves(coordinator.result())
    assert agents.status() == 0
    imported = set(re.findall(r"^import time:.*\| +(\w+)", agents.log, re.MULTILINE))
    unused = {"charset_normalizer", "h11", "jinja2", "openpyxl", "prometheus_client", *small_image._LEFT_OUT.values()}
    assert "msgspec" in imported
    assert imported & unused == set()
