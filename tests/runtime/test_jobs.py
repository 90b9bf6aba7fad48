import multiprocessing
import socket
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_limits

from io_formats import InputError
from tests.runtime.perils import double_or_die, thread_settings, threads_allowed
from tests.runtime.processes import Processes
from usfri.runtime.jobs import Runner, cluster
from usfri.runtime.jobs.failure import DIED


@pytest.fixture(autouse=True)
def no_worker_is_left():
    """Other tests may have a process of their own running, such as the viewer's."""
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        address, _ = processes.cluster(1)
        with pytest.importorskip("distributed").Client(address, set_as_default=False) as connected:
            yield connected


@pytest.fixture
def closed_port():
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield closed.getsockname()[1]


def test_an_error_a_death_or_a_hang_costs_only_the_job_that_causes_it(tmp_path):
    unlucky = tmp_path / "killed once"
    results = list(Runner(2, timeout=2).run(double_or_die, ["hang", 1, -1, 2, unlucky, None, 3]))
    assert len(results) == 7
    results = dict(results)
    assert "given up after 2 s" in results.pop("hang").reason
    assert "TypeError" in results.pop(None).reason
    assert results == {1: 2, -1: DIED, 2: 4, unlucky: "survived", 3: 6}


def test_stopping_early_ends_a_busy_worker():
    results = Runner(2).run(double_or_die, [1, "hang", "hang"])
    assert next(results) == (1, 2)
    results.close()


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text("from usfri.runtime.jobs import Runner\nlist(Runner(1).run(abs, [1]))\n")
    ended = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120)
    assert "InputError: The workers cannot start" in ended.stderr


def test_a_job_on_a_cluster_has_one_thread_and_leaves_the_worker_as_it_was(client):
    list(Runner(scheduler=client.scheduler.address).run(abs, [1]))  # loads numpy
    client.run(lambda: threadpool_limits(2) and None)
    before = client.run(thread_settings)
    assert [allowed for _, allowed in Runner(scheduler=client.scheduler.address).run(threads_allowed, [0])] == [{1}]
    assert client.run(thread_settings) == before
    assert client.submit(threads_allowed, 0).result() != {1}


@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_with_another_version_is_refused(client, tmp_path, monkeypatch, joins_late):
    (tmp_path / "usfri-0.9.dist-info").mkdir()
    (tmp_path / "usfri-0.9.dist-info" / "METADATA").write_text("Name: usfri\nVersion: 0.9\n")
    if joins_late:
        monkeypatch.setattr(cluster, "_check_versions", lambda client: None)
    client.run(lambda: sys.path.insert(0, str(tmp_path)))
    try:
        with pytest.raises(InputError, match=r"has usfri 0\.9, and this is"):
            list(Runner(scheduler=client.scheduler.address).run(abs, [1]))
    finally:
        client.run(lambda: sys.path.remove(str(tmp_path)))


def test_a_scheduler_that_does_not_answer_is_named(closed_port, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with pytest.raises(InputError, match="does not answer"):
        list(Runner(scheduler=f"tcp://127.0.0.1:{closed_port}").run(abs, [1]))


@pytest.mark.parametrize(("authority", "words"), [(None, "none are set"), ("absent.pem", "cannot be used")])
def test_tls_without_its_certificates_says_where_to_give_them(closed_port, authority, words):
    settings = {"distributed.comm.tls.ca-file": authority, "distributed.comm.tls.client.cert": authority}
    with pytest.importorskip("dask").config.set(settings), pytest.raises(InputError, match=f"{words}.*TLS__CA_FILE"):
        list(Runner(scheduler=f"tls://127.0.0.1:{closed_port}").run(abs, [1]))
