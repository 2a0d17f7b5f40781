"""Three companies trade privately over their tie lines, each with its own key and its own model. This plays every part.

Run it with `python examples/companies/run.py`. With `--compose` it writes a Compose project instead of running.
"""

import argparse
import json
import os
import re
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import peeropt

HERE, PEEROPT = Path(__file__).parent, [sys.executable, "-m", "peeropt"]
LISTEN = {"north": "127.0.0.1:0", "east": "none", "west": "none"}  # East and West are behind firewalls.


def command(*words):
    done = subprocess.run([*PEEROPT, *words], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def set_up(out, *how):
    """Each company makes a key, and sends its public half to whoever splits the stand-in problem."""
    for name in LISTEN:
        command("key", name, "--out", out / "keys" / name)
    requests = [f"--request={out / 'keys' / name / 'request.json'}" for name in LISTEN]
    command(*how, HERE / "experiment.toml", *requests, "--out", out / "split")


def move_in(name, out):
    """What a company does with the folder that it gets back. Gives the mark that it finds."""
    folder, model = out / "split/agents" / name, runpy.run_path(str(HERE / f"{name}.py"))
    agent = peeropt.Agent.from_cvxpy(
        name, model["variables"], model["cost"], model["constraints"], coupling=model["exports"]
    )
    (folder / "problem.json").write_text(json.dumps(peeropt.Problem("coupled", [agent]).to_dict()), encoding="utf-8")
    key = (out / "keys" / name / "key.pem").rename(folder / "key.pem")
    os.chown(key, folder.stat().st_uid, -1)  # Containers may run as another user.
    shown = command("mark", folder)
    print(f"--- {name} is shown\n{shown}")
    return re.search(r"--expect (\S+)", shown)[1]


def run(split, mark):
    with socket.create_server(("127.0.0.1", 0)) as free:
        hub = f"127.0.0.1:{free.getsockname()[1]}"
    lines = [["coordinator", split / "coordinator", "--listen", hub, "--out", split / "run"]]
    for name, listen in LISTEN.items():
        lines.append(["agent", split / "agents" / name, "--coordinator", hub, "--listen", listen, "--expect", mark])
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    services = [subprocess.Popen([*PEEROPT, *line, "--wait", "120"], **quiet) for line in lines]
    for service in services:
        if services[0].returncode:  # The coordinator has given up.
            service.terminate()
        log = service.communicate()[1]
        if service.returncode:
            print(log, file=sys.stderr)


def show(split):
    whole = json.loads((split / "run/result.json").read_bytes())
    if whole["status"] != "converged":
        sys.exit(f"{whole['status']}: {whole['message']}")
    print(
        f"The coordinator knows that the run converged at a cost of {whole['objective']:,.1f}. Its x is {whole['x']}."
    )
    for name in LISTEN:
        own = json.loads((split / "agents" / name / "result.json").read_bytes())
        print(f"{name} knows its output in MW:", *(f"{each:.1f}" for each in own["values"]["output"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=time.strftime("runs/companies-%Y%m%d-%H%M%S"), help="a new folder")
    parser.add_argument("--compose", nargs=argparse.REMAINDER, help="any options of `peeropt compose` may follow")
    options = parser.parse_args()
    set_up(options.out, *(["split"] if options.compose is None else ["compose", *options.compose]))
    marks = {move_in(name, options.out) for name in LISTEN}
    if len(marks) > 1:
        sys.exit("The companies' marks differ, so they do not join.")
    if options.compose is None:
        run(options.out / "split", marks.pop())
        show(options.out / "split")
    else:
        print(f"Start the containers with `docker compose up` in {options.out / 'split'}.")
