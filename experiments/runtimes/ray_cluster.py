"""The `ray` runtime: Ray places and restarts the workers, which talk over our own links, with TLS.

The coordinator stays on the machine that starts the run. Ray is handed nothing but bytes of msgpack.
"""

import logging
import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from ...base.errors import InputError, RunError, listing
from ...base.process import lift_downtime
from ...coordinator.record.news import News, Outcome
from ...transport.messages import COORDINATOR, Address, Event
from ...transport.tcp.addresses import listening_socket
from ...transport.trust.authority import Authority
from .jobs import COORDINATOR_FOLDER, Job, group_folder
from .launch import Launch
from .local import worker_job
from .ray_home import stand_in_home
from .ray_worker import RayJob, work_on_ray
from .supervisor import Supervisor, checkpoint_folder

_UNPLANNED_RESTARTS = 100
# Ray tells of a CPU that has come free only a little later.
_LOOKS_FOR_A_CPU, _LOOK_SECONDS = 20, 0.25
_FAREWELL_SECONDS, _HURRIED_SECONDS = 5.0, 1.0


def _ray() -> Any:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
    except ImportError:
        raise InputError("runtime: Ray is not installed; install peeropt with its extra, as in '.[ray]'") from None
    return ray


_connection = ExitStack()
"""Open from `default_workers` to the end of `run`, unless the caller had connected to Ray already."""


def _connected() -> Any:
    ray = _ray()
    if not ray.is_initialized():
        address = os.environ.get("RAY_ADDRESS", "")
        if address.startswith("ray://"):
            raise InputError(f"RAY_ADDRESS is {address}, but workers must reach this process; run on a cluster node")
        home = _connection.enter_context(TemporaryDirectory(prefix="peeropt-ray-"))
        try:
            with stand_in_home(Path(home)):
                ray.init(include_dashboard=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError) as error:
            raise InputError(
                f"runtime: cannot connect to Ray ({str(error).strip()}). "
                "Set RAY_ADDRESS to the HOST:PORT of a running cluster, or to local for a new one"
            ) from None
        _connection.callback(ray.shutdown)
    return ray


def _free_cpus(ray: Any) -> dict[str, int]:
    """For each live node that has any. A CPU that is partly free counts."""
    from ray._private.state import available_resources_per_node

    for _ in range(_LOOKS_FOR_A_CPU):
        nodes = available_resources_per_node().items()
        if free := {node: math.ceil(resources["CPU"]) for node, resources in nodes if resources.get("CPU")}:
            return dict(sorted(free.items(), key=lambda each: -each[1]))
        time.sleep(_LOOK_SECONDS)
    raise InputError(
        f"runtime: the Ray cluster has no free CPU, of {ray.cluster_resources().get('CPU', 0):g} in all; "
        "run again when its other jobs have ended, or add a node"
    )


def default_workers() -> int:
    return sum(_free_cpus(_connected()).values())


class _RayWorkers:
    """Ray does not say when it retries a task, so restarts are counted as the coordinator sees them."""

    def __init__(self, launch: Launch, resumed: bool) -> None:
        self.restarts = 0
        self._launch = launch
        self._tasks: dict[Any, str] = {}
        # To a coordinator that resumes a run, every worker's first start looks like a restart.
        names = launch.setup.problem.names
        self._first_starts = {names[groups[0][0]] for groups in launch.placement} if resumed else set()

    def hear(self, news: News) -> None:
        if isinstance(news, Event) and news.kind == "restarted":
            self.restarts += news.agents[0] not in self._first_starts
            self._first_starts.discard(news.agents[0])

    @contextmanager
    def running(self, jobs: list[RayJob], nodes: list[str]) -> Iterator[None]:
        ray, setup = _ray(), self._launch.setup
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        retries = _UNPLANNED_RESTARTS + sum(fault.type == "crash" for fault in setup.conditions.faults)
        # All workers must run at once. One that asked for any share of a CPU could wait for ever on a node that fills.
        task = ray.remote(num_cpus=0, max_calls=1, max_retries=retries)(work_on_ray)
        try:
            for job, node in zip(jobs, cycle(nodes), strict=False):
                # A worker returns to the node that has its checkpoints, and moves only if that node is gone.
                home = NodeAffinitySchedulingStrategy(node, soft=True)
                names = (setup.problem.names[index] for group in job.groups for index in group)
                started = task.options(scheduling_strategy=home).remote(msgspec.msgpack.encode(job))
                self._tasks[started] = f"the worker of {listing(names, 3)}"
            yield
        finally:
            # Ray can abort this process if a task is cancelled just as it ends, so only those that linger are.
            seconds = _HURRIED_SECONDS if self._launch.stop.is_set() else _FAREWELL_SECONDS
            _, lingering = ray.wait(list(self._tasks), num_returns=len(self._tasks), timeout=seconds)
            for started in lingering:
                ray.cancel(started, force=True)

    def revise(self, step: int) -> None:
        raise RunError("a Ray task takes no data once it has started")

    def tend(self) -> str | None:
        ray = _ray()
        for ended in ray.wait(list(self._tasks), timeout=0)[0]:
            label = self._tasks.pop(ended)
            try:
                reason = ray.get(ended).decode()
            except ray.exceptions.RayError as error:
                reason = str(error).strip().splitlines()[-1]
            if reason:
                return f"{label}: {reason}"
        return None


def _in_turn(cpus: dict[str, int]) -> list[str]:
    """A place for every CPU, dealt over the nodes."""
    return [node for turn in range(max(cpus.values())) for node, count in cpus.items() if turn < count]


def _job(launch: Launch, groups: list[list[int]], access: Job, coordinator: Address, authority: Authority) -> RayJob:
    names = [launch.setup.problem.names[group[0]] for group in groups]
    credentials = [authority.issue(name) for name in names]
    job = msgspec.structs.replace(
        worker_job(launch, groups, access, coordinator, ("", 0)),
        vouchers=[each.voucher(names[0]) for each in credentials],
    )
    lift_downtime(access.store(group_folder(groups[0][0])))
    return RayJob(**msgspec.structs.asdict(job), credentials=credentials[0])


def run(launch: Launch) -> Outcome:
    with _connection, ExitStack() as stack:
        ray, authority = _connected(), Authority()
        nodes = _in_turn(_free_cpus(ray))
        folder = stack.enter_context(checkpoint_folder(launch))
        keys = stack.enter_context(TemporaryDirectory(prefix="peeropt-keys-"))
        authority.issue(COORDINATOR).write(Path(keys))
        listener = stack.enter_context(listening_socket((ray.util.get_node_ip_address(), 0)))
        access = Job(checkpoints=str(folder), temporary=launch.checkpoints is None, keys=keys)
        jobs = [_job(launch, groups, access, listener.getsockname()[:2], authority) for groups in launch.placement]
        workers = _RayWorkers(launch, resumed=bool(access.store(COORDINATOR_FOLDER).rounds()))
        supervisor = Supervisor(launch, access, listener)
        with closing(supervisor), workers.running(jobs, nodes):
            return supervisor.watch(workers)
