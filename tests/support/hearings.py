"""Agents that have made given reports, and the criteria's questions put to them with no run around it."""

import numpy as np

from peeropt.agents.agent import AgentFailure
from peeropt.coordinator.stages.totals import total
from peeropt.transport.messages import Question
from peeropt.verdict.answers.answerer import Answerer
from peeropt.verdict.answers.dossier import Dossier, Rows
from peeropt.verdict.answers.parts import Parts, span_of
from peeropt.verdict.criteria.inquiry import Candidate
from peeropt.verdict.criteria.snapshot import Outline, Snapshot
from peeropt.verdict.distorting import Distorting
from peeropt.verdict.records import encoded
from peeropt.verdict.standing import Layout


class Hearing:
    """`path` has all agents' x at each report, and `duals` a row for each agent. The last report is asked about."""

    def __init__(self, problems, path, duals=None):
        first, count = problems[0], len(problems)
        layout, dossier = (
            Layout(first.rows > 0, first.rows or first.size, False),
            Dossier(problems, 0, Distorting((), 0)),
        )
        duals = np.zeros((count, layout.width)) if duals is None else np.array(duals, float)
        for self.round, x in enumerate(np.array(path, float).reshape(len(path), -1)):
            used = np.array(
                [each.coupling @ own for each, own in zip(problems, np.split(x, dossier.starts[1:]), strict=True)]
            )
            residual = used - [each.target for each in problems]
            rows = Rows(np.zeros((count, 3)), x, duals[:, : first.rows], duals, used, residual)
            dossier.file(self.round, rows)
        parts = Parts([span_of(each) for each in problems], dossier).of(self.round, rows, False)
        totals = layout.read(total([parts.tobytes()], layout.length))
        self.snapshot = Snapshot(self.round, totals, Outline(first.inequality, dossier.sizes.tolist()))
        self.candidate = Candidate(self.snapshot, 1e-6, 0.0)
        self.answerer = Answerer(problems, dossier, AgentFailure)

    def table(self, asked, length):
        answer = self.answerer.answer(Question("", 0, self.round, encoded(asked), length))
        return np.frombuffer(answer.parts).reshape(-1, length)

    def outcome(self, inquiry):
        try:
            ask = next(inquiry)
            while True:
                assert not (ask.each or ask.own)
                ask = inquiry.send(total([self.table(ask.content, ask.length).tobytes()], ask.length))
        except StopIteration as end:
            return end.value
