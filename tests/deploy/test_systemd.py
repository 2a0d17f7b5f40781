"""The agent's unit as systemd itself reads it, with its command run on a stand-in for peeropt."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from support.deploy import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")


def output_of(*line, **settings):
    return subprocess.run(line, capture_output=True, text=True, check=True, env=os.environ | settings).stdout


def started(home, folder, instance, environment="COORDINATOR=hub:7000"):
    """The folders that the agent may write to, and the process that ran its command."""
    template = (ROOT / "deploy/peeropt-agent@.service").read_text()
    (home / "peeropt-agent@.service").write_text(re.sub(r"/(var/lib|etc|opt)/peeropt", str(home), template))
    for made in ("bin", f"agents/{folder}"):
        (home / made).mkdir(parents=True)
    (home / "bin/peeropt").write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
    (home / "bin/peeropt").chmod(0o755)
    (home / f"{folder}.env").write_text(environment)
    settings = {"SYSTEMD_UNIT_PATH": f"{home}:", "SYSTEMD_LOG_LEVEL": "debug"}
    dump = output_of("systemd-analyze", "verify", "--man=no", f"peeropt-agent@{instance}.service", **settings)

    def values(key):
        return re.findall(rf"^\s+{key}: (.*)$", dump, re.MULTILINE)

    files = [Path(each.removeprefix("-")) for each in values("EnvironmentFile")]
    assignments = [*values("Environment"), *(line for f in files if f.exists() for line in f.read_text().split())]
    # The dump quotes for a shell, and systemd turns $$ into $ when it starts the command.
    command = [word.replace("\\$", "$").replace("$$", "$") for word in shlex.split(*values("Command Line"))]
    done = subprocess.run(command, env=dict(each.split("=", 1) for each in assignments), capture_output=True, text=True)
    return f" {values('ReadWritePaths')[0]}".split(" -")[1:], done


@pytest.mark.parametrize(
    ("folder", "escaped"),
    [("hydro", False), ("gen-1", False), *((name, True) for name in ("gen-1", "Unit 1", "Süd", "a+b", "n-s~3f2a9c"))],
)
def test_an_instance_finds_its_folder_and_its_settings(tmp_path, folder, escaped):
    instance = output_of("systemd-escape", folder).strip() if escaped else folder
    writable, done = started(tmp_path, folder, instance)
    path = str(tmp_path / "agents" / folder)
    assert done.stdout.splitlines() == ["agent", path, "--listen", ":7001", "--coordinator", "hub:7000"]
    assert path in writable


def test_an_instance_may_open_no_port_and_expect_a_mark(tmp_path):
    _, done = started(tmp_path, "hydro", "hydro", "COORDINATOR=hub:7000 LISTEN=none EXPECT=abcd-efgh")
    assert done.stdout.splitlines()[2:6] == ["--listen", "none", "--expect", "abcd-efgh"]


def test_a_missing_setting_is_named(tmp_path):
    _, done = started(tmp_path, "hydro", "hydro", environment="")
    assert done.returncode and "COORDINATOR: set it in" in done.stderr
