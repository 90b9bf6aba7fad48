"""Processes that a test starts, such as a Dask cluster that listens on this machine only."""

import json
import subprocess
import sys
import time
from contextlib import AbstractContextManager

import pytest

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Processes(AbstractContextManager):
    """They log into ``folder``, and are killed when the block ends."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *arguments):
        psutil = pytest.importorskip("psutil")
        with (self.folder / f"{len(self.started)}.log").open("w") as log:
            command = [sys.executable, *map(str, arguments)]
            self.started.append(psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT))
        return self.started[-1]

    def cluster(self, worker_count):
        """The scheduler's address, and the workers' processes."""
        distributed = pytest.importorskip("distributed")
        contact = self.folder / "scheduler.json"
        scheduler = self.start("-m", "dask", "scheduler", "--port", "0", "--scheduler-file", contact, *LOOPBACK)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder, *LOOPBACK]
        workers = [self.start("-m", "dask", "worker", address, *options) for _ in range(worker_count)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(worker_count, timeout=120)
        assert {link.laddr.ip for each in (scheduler, *workers) for link in each.net_connections()} == {"127.0.0.1"}
        return address, workers

    def __exit__(self, *_):
        for process in self.started:
            if process.poll() is None:
                process.kill()
                process.wait()
