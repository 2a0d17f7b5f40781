"""What `--help` shows: each command's purpose, its arguments in the manual's words, and an example."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from typer.core import TyperCommand


class Entry(NamedTuple):
    """`purpose` fits one line of the list of commands. The examples work in this order, in a checkout."""

    purpose: str
    examples: list[str]


START = """\b
Start in a checkout with
  peeropt run examples/ieee118.toml --check
and see a command's options and an example with
  peeropt COMMAND --help"""

ENTRIES = {
    "run": Entry(
        "Have the agents solve a problem, on this machine or on Ray.",
        [
            "peeropt run examples/ieee118.toml --check",
            "peeropt run examples/ieee118.toml --runtime sim --set seed=7 --out first",
        ],
    ),
    "sweep": Entry(
        "Repeat an experiment over several settings and seeds.",
        ["peeropt sweep examples/ieee118.toml --out graphs --seeds 2 \\\n    --vary network.fraction=0.6,0.8"],
    ),
    "report": Entry("Turn kept runs into one HTML page with plots.", ["peeropt report first"]),
    "algorithms": Entry("List the methods, and what each can take.", ["peeropt algorithms"]),
    "split": Entry(
        "Write a folder for each machine of a distributed run.",
        ["peeropt split examples/ieee118.toml --out plant --keep-authority"],
    ),
    "coordinator": Entry(
        "Start the coordinator of a split experiment.",
        ["peeropt coordinator plant/coordinator --listen :7000 --out result"],
    ),
    "agent": Entry(
        "Start one or more agents of a split experiment.",
        ["peeropt agent plant/agents/* --coordinator localhost:7000"],
    ),
    "compose": Entry(
        "Write a Docker Compose project for an experiment.",
        ["peeropt compose examples/ieee118.toml --agents-per-container 9 --out grid"],
    ),
    "key": Entry("Make an agent's own key, which nobody else sees.", ["peeropt key wind --out wind"]),
    "mark": Entry("Show the mark that a run's owners compare before they join.", ["peeropt mark plant/agents/gen1"]),
    "admit": Entry(
        "Let a new agent into a run, which may be under way.", ["peeropt admit plant wind --request wind/request.json"]
    ),
}


class Command(TyperCommand):
    """Lays out the parameters itself, since typer adds Python's types and braces, and differently in each release."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        parameters = self.get_params(ctx)
        return [*(_spelled(each) for each in parameters if each.required), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, kind in (("Arguments", "argument"), ("Options", "option")):
            parameters = [each for each in self.get_params(ctx) if each.param_type_name == kind]
            if rows := [(_spelled(each), " ".join(_described(each))) for each in parameters]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        examples = ENTRIES[str(self.name)].examples
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            formatter.write("".join(f"  {example}\n" for example in examples))


def _spelled(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar)
    flags = " / ".join((*parameter.opts, *parameter.secondary_opts))
    return flags if parameter.is_flag else f"{flags} {parameter.metavar}"


def _described(parameter: Any) -> Iterator[str]:
    yield parameter.help or ""
    if parameter.param_type_name == "argument":
        return
    if parameter.required:
        yield "Required."
    elif parameter.is_flag:
        if parameter.default is True:
            yield "On by default."
    elif parameter.default is not None and parameter.show_default:
        yield f"By default {parameter.default}."
