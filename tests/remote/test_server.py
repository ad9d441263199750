import json
import pickle
import socket
import struct
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest
from oracle import chain
from processes import MPI_ENVIRONMENT, SAMPLE, SDPARA, run, sdpara, start, wait_until

from sdpara_core import MemoryLimitError, WorkerError, read, solve
from sdpara_core.formats import read_program
from sdpara_core.options import Options
from sdpara_core.remote import messages, wire
from sdpara_core.remote.client import connect


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = tmp_path_factory.mktemp("server") / "job.json"
    with start("mpiexec", "-n", 2, *SDPARA, "serve", path, env=MPI_ENVIRONMENT, stdout=None, stderr=None) as job:
        try:
            wait_until(path.exists)
            yield path
        finally:
            for rank in psutil.Process(job.pid).children():
                rank.terminate()
    assert not path.exists()


@pytest.fixture(autouse=True)
def still_serving_afterwards(server):
    yield
    assert solve(read(SAMPLE), connect=server).primal_objective == pytest.approx(5**0.5)


def test_many_solves_with_progress_and_a_checkpoint_on_the_client(server, tmp_path):
    dense, seen = chain(links=4), []
    solve(dense.problem(), connect=server, max_iters=3, checkpoint=tmp_path / "c")
    result = solve(dense.problem(), connect=server, scm="sparse", callback=seen.append, checkpoint=tmp_path / "c")
    dense.assert_solved(result)
    assert (result.ranks, seen[0].iteration, seen[-1].iteration) == (2, 3, result.iterations)


def test_the_client_needs_no_mpi(server):
    code = "import sys; sys.modules['mpi4py'] = None; import sdpara_core as s; "
    code += f"print(s.solve(s.read('{SAMPLE}'), connect='{server}').status)"
    assert run(sys.executable, "-c", code).stdout == "optimal\n"


def test_it_is_private(server):
    details = json.loads(server.read_text())
    listeners = [
        link for link in psutil.net_connections() if link.status == "LISTEN" and link.laddr.port == details["port"]
    ]
    assert server.stat().st_mode & 0o777 == 0o600 and [link.laddr.ip for link in listeners] == ["127.0.0.1"]


def test_wrong_key_and_wrong_version(server, tmp_path, monkeypatch):
    (tmp_path / "wrong").write_text(json.dumps(json.loads(server.read_text()) | {"key": "00" * 32}))
    with pytest.raises(WorkerError, match="key is wrong"):
        solve(read(SAMPLE), connect=tmp_path / "wrong")
    with monkeypatch.context() as patch, pytest.raises(WorkerError, match="version"):
        patch.setattr(wire, "VERSION", "99")
        solve(read(SAMPLE), connect=server)


def test_silent_and_vanished_clients(server):
    def vanish(progress):
        raise ZeroDivisionError

    with socket.create_connection(("127.0.0.1", json.loads(server.read_text())["port"])), closing(connect(server)):
        assert solve(read(SAMPLE), connect=server).status == "optimal"
    with pytest.raises(ZeroDivisionError):
        solve(chain().problem(), connect=server, callback=vanish)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (struct.pack("<IQ", 2, 2**60), "too large"),
        (struct.pack("<IQ", len(pickle.dumps({})), 0) + pickle.dumps({}), "malformed"),
    ],
)
def test_bad_messages(server, raw, cause):
    with closing(connect(server)) as channel:
        channel.receive(0)
        channel.socket.sendall(raw)
        assert cause in channel.receive(0)[0]["text"]


def test_bad_problems(server):
    header, arrays = messages.request(read_program(SAMPLE), Options())
    with closing(connect(server)) as channel:
        channel.receive(0)
        channel.send(header | {"resume": None, "saves": False}, *arrays[:8], arrays[8] * np.nan, *arrays[9:])
        assert "NaN" in channel.receive(0)[0]["text"]
    with pytest.raises(MemoryLimitError):
        solve(read(SAMPLE), connect=server, memory_limit=10**6)


def test_another_file_is_not_overwritten(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert sdpara("serve", tmp_path / "notes").returncode == 2
    assert (tmp_path / "notes").read_text() == "mine"
