"""Running the command and MPI jobs as a user would."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sdpara_core.remote.spawn import OPEN_MPI_SETTINGS

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "examples" / "pentagon.dat-s"  # the Lovász number of the 5-cycle, √5
SDPARA = [sys.executable, "-m", "sdpara_core"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
MPI_ENVIRONMENT = ENVIRONMENT | OPEN_MPI_SETTINGS


def run(*command, **options):
    options = {"env": ENVIRONMENT, "capture_output": True, "text": True, "timeout": 400} | options
    return subprocess.run([str(word) for word in command], **options)


def start(*command, **options):
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([str(word) for word in command], **options)


def sdpara(*arguments, **options):
    return run(*SDPARA, *arguments, **options)


def mpiexec(ranks, *command):
    return run("mpiexec", "-n", ranks, *command, env=MPI_ENVIRONMENT)


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads(text, parse_constant=refuse)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def workers_of(pid):
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * ("work" in process.cmdline())
    return found


def alive(processes):
    def running(process):
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if running(process)]
