"""A worker as a Ray task."""

import math
import shutil
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from ...base.errors import InputError, RunError
from ...base.process import downtime_left, run_loop
from ...transport.trust.credentials import Credentials, MutualTls
from ...transport.trust.handshake import Trust
from .jobs import WorkerJob, group_folder
from .ray_home import return_home
from .worker import work


class RayJob(WorkerJob, kw_only=True):
    """A job that brings its keys, since its node may share no folder with the launcher."""

    credentials: Credentials

    def trust(self) -> Trust:
        with TemporaryDirectory(prefix="peeropt-keys-") as folder:
            self.credentials.write(Path(folder))
            return MutualTls(Path(folder))


def work_on_ray(packed: bytes) -> bytes:
    """Gives the reason if the run cannot go on."""
    import ray

    return_home()
    job = msgspec.msgpack.decode(packed, type=RayJob)
    job.listen = (ray.util.get_node_ip_address(), 0)
    stores = [job.store(group_folder(group[0])) for group in job.groups]
    try:
        downtime = downtime_left(stores[0])
        if downtime == math.inf:
            return b""
        time.sleep(downtime)
        ending = run_loop(work(job))
    except (InputError, RunError) as error:
        return f"{error} (on the Ray node {job.listen[0]})".encode()
    finally:
        if job.temporary:
            for store in stores:
                shutil.rmtree(store.folder, ignore_errors=True)
            with suppress(OSError):
                Path(job.checkpoints).rmdir()
    return ending.message.encode() if ending.status == "failed" else b""
