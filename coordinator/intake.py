"""What hosts send about the stage under way: checked on its way to the monitor, and told as news."""

from collections.abc import Callable
from dataclasses import dataclass

from ..base.errors import ProtocolError
from ..transport.messages import Answer, Report, Samples, Stood
from .membership.announcer import Announcer
from .membership.hosts import HostTable
from .record.news import News, Progress, Sampled, Taken, Waited
from .record.rows import check_report
from .stages.course import Course
from .stages.memory import Stage


@dataclass(frozen=True)
class Intake:
    """`timely` says that the stage is running, and that the host takes part in it."""

    course: Course
    members: HostTable
    announcer: Announcer
    tell: Callable[[News], None]

    def take(self, peer: str, message: Report | Answer, timely: bool) -> None:
        monitor, group = self.course.monitor, message.group
        if self.members.host_of.get(group) != peer:
            raise ProtocolError(f"it speaks for {group!r}, which it does not run")
        if not (monitor and timely and group in self.course.cast.members):
            return
        if isinstance(message, Answer):
            monitor.add_answer(message)
            return
        check_report(message, self.course.plan, monitor.judged.sizes[group])
        self.announcer.reach(message.round)
        monitor.add(message)

    def record(self, peer: str, message: Samples | Stood, timely: bool) -> None:
        """The run takes no notice of these, so that it is the same however much is recorded."""
        monitor, group = self.course.monitor, message.group
        if not (monitor and timely and group in self.course.cast.members and self.members.host_of.get(group) == peer):
            return
        if isinstance(message, Samples):
            for report in message.reports:
                if report.group != group:
                    raise ProtocolError(f"the samples of {group!r} hold one of {report.group!r}")
                check_report(report, self.course.plan, monitor.judged.sizes[group])
            monitor.add_samples(message)
        elif (age := monitor.recorder.age_of(group, message.until)) is not None and monitor.traced_in(group):
            self.tell(Waited(monitor.traced_in(group), age, message.until - message.since))

    def pass_on(self, judged: Progress, rows: list[Taken], stage: Stage) -> None:
        """Tell of a judged report and the rows up to it, as counted through the whole run."""
        for row in rows:
            row.progress = stage.in_run(stage.in_stage(row.progress))
        if rows:
            self.tell(Sampled(rows))
        self.tell(stage.in_run(stage.in_stage(judged)))
