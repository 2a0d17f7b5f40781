"""Awkward names, the views of a live page, and a reader that sees a report as a browser's parser would."""

import csv
import dataclasses
from html.parser import HTMLParser

from peeropt import Problem
from peeropt.experiments.run import Options, run
from peeropt.lab.live.network import network_of
from peeropt.lab.live.situation import Situation
from peeropt.lab.live.view import view_of
from peeropt.lab.reports.page import Table
from peeropt.lab.reports.plots import drawing
from support.runs import dispatch

NAMES = ["<b>north & south", "=1+1", r"$x^$ or \$", "_hidden", "'quoted', \"too\"", "</svg><script>"]


def awkward_dispatch():
    problem, optimum = dispatch(len(NAMES))
    agents = [dataclasses.replace(agent, name=name) for agent, name in zip(problem.agents, NAMES, strict=True)]
    return Problem("coupled", agents, notes=["<i>a note</i>"], unit="$<u>$"), optimum


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def crash(who, at_round, seconds):
    return {"type": "crash", "agents": [who], "at_round": at_round, "restart_after": seconds}


def plots_of(page):
    return {each.name: each for each in page.sections if isinstance(each, drawing.Plot)}


def axes_of(page, name):
    with drawing.styled():
        return plots_of(page)[name].figure().axes[0]


def legend_of(ax):
    legend = ax.get_legend()
    return {text.get_text(): handle for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def table_of(page, title):
    """Its rows, as dicts."""
    (table,) = (each for each in page.sections if isinstance(each, Table) and each.title == title)
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def assert_draws(page):
    for plot in plots_of(page).values():
        with drawing.styled():
            plot.figure().draw_without_rendering()


def views_of(setup, **options):
    """The page after each piece of news in a simulated run."""
    plan, situations, views = setup.plan([], 0.0), [], []

    def tell(news):
        situations[0].tell(news)
        views.append(view_of(situations[0], network_of(plan, situations[0].lineup), None))

    def follow(journal):
        situations.append(Situation(plan, journal))

    return run(setup, Options("sim", watcher=tell, reader=follow, **options)), views


def links_of(view):
    network = view["run"]["network"]
    return {(network["labels"][link.sender], network["labels"][link.receiver]) for link in network["links"]}


class Parsed(HTMLParser):
    """`tags` and `texts` of a page, its sections' `ids`, and the `addresses` that lead out of it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.ids, self.addresses = set(), [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for key, value in attributes:
            if (tag, key) == ("section", "id"):
                self.ids.append(value)
            if key.endswith(("href", "src")) and not value.startswith(("data:", "#")):
                self.addresses.append(value)

    def handle_data(self, data):
        self.texts.append(data.strip())
