"""A Dask cluster on loopback that loses a worker."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def cluster_with_a_doomed_worker(preload):
    """Yields the address of two workers. The first runs `preload`, which must make it kill itself within a job."""
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    if os.name != "posix":
        pytest.skip("needs SIGKILL")
    Path("elsewhere").mkdir()
    Path("elsewhere/doomed.py").write_text(preload)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host=127.0.0.1"]
        worker += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--local-directory=."]
        workers = [
            subprocess.Popen(worker + extra, cwd="elsewhere", stderr=subprocess.DEVNULL)
            for extra in (["--preload=doomed.py"], [])
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            yield cluster.scheduler_address
            assert [process.poll() for process in workers] == [-9, None]
        finally:
            for process in workers:
                process.kill()
                process.wait()
