"""The `tcp` runtime: a coordinator and worker processes on this machine, talking over loopback."""

import os
import sys
from contextlib import ExitStack, closing
from functools import partial

import msgspec

from ...base.errors import InputError, listing
from ...base.system import suspended_together
from ...coordinator.record.news import News, Outcome, Progress
from ...transport.frames import encode
from ...transport.messages import Address
from ...transport.tcp.addresses import LOOPBACK, listening_socket
from .children import Child, describe_exit
from .jobs import LOST_COORDINATOR, Job, NewData, WorkerJob, group_folder
from .launch import Launch
from .placement import cores
from .supervisor import Supervisor, checkpoint_folder

MOST_WORKERS = 400
_STANDARD_ERROR = 2


def worker_job(
    launch: Launch, groups: list[list[int]], access: Job, coordinator: Address, listen: Address
) -> WorkerJob:
    setup = launch.setup
    return WorkerJob(
        **msgspec.structs.asdict(access),
        groups=groups,
        problem=msgspec.msgpack.encode(setup.problem.subset(index for group in groups for index in group).to_dict()),
        method=setup.choice.name,
        options=setup.choice.options,
        method_label=setup.choice.label,
        conditions=setup.conditions,
        startup_seconds=launch.startup_seconds,
        coordinator=coordinator,
        listen=listen,
        import_paths=[os.path.abspath(path) for path in sys.path],
        revisions=_revisions(launch, groups),
        fed=launch.feed is not None,
        owners_secret=launch.secret,
    )


def _revisions(launch: Launch, groups: list[list[int]], steps: list[int] | None = None) -> list[NewData]:
    script, names = launch.setup.script, launch.names_in(groups)
    problems = {step: script.revision(step, names) for step in steps or script.told_steps()}
    return [NewData(step, msgspec.msgpack.encode(each.to_dict()) if each else b"") for step, each in problems.items()]


class _Workers:
    def __init__(self, launch: Launch, children: list[Child]) -> None:
        self._launch, self._children = launch, children

    def revise(self, step: int) -> None:
        for child, groups in zip(self._children, self._launch.placement, strict=True):
            child.backlog = partial(_revisions, self._launch, groups)
            child.write(encode(_revisions(self._launch, groups, [step])[0]))

    @property
    def restarts(self) -> int:
        return sum(child.restarts for child in self._children)

    def hear(self, news: News) -> None:
        if isinstance(news, Progress):
            for child in self._children:
                child.fruitless_restarts = 0

    def tend(self) -> str | None:
        for child in self._children:
            status = child.tend()
            if status == LOST_COORDINATOR:
                return f"{child.label} lost the coordinator for longer than links.patience_seconds"
            if status is not None:
                return describe_exit(child.label, status)
        return None


def default_workers() -> int:
    return cores()


def run(launch: Launch) -> Outcome:
    if len(launch.placement) > MOST_WORKERS:
        raise InputError(
            f"workers: {len(launch.placement):,} processes are over the limit of {MOST_WORKERS}; use fewer"
        )
    names = launch.setup.problem.names
    with ExitStack() as stack:
        folder = stack.enter_context(checkpoint_folder(launch))
        listener = stack.enter_context(listening_socket((LOOPBACK, 0)))
        access = Job(checkpoints=str(folder), temporary=launch.checkpoints is None, secret=os.urandom(32))
        supervisor = stack.enter_context(closing(Supervisor(launch, access, listener)))
        children: list[Child] = []
        stack.enter_context(suspended_together(lambda: [each.process for each in (supervisor.child, *children)]))
        for groups in launch.placement:
            label = f"the worker of {listing((names[index] for group in groups for index in group), 3)}"
            # What a user's code prints must not mix with the result on standard output.
            children.append(Child(label, "worker", access.store(group_folder(groups[0][0])), _STANDARD_ERROR))
            stack.callback(children[-1].kill)
        for child, groups in zip(children, launch.placement, strict=True):
            child.assign(worker_job(launch, groups, access, listener.getsockname(), (LOOPBACK, 0)))
        return supervisor.watch(_Workers(launch, children))
