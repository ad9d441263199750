"""Threads that share the calls of one kernel."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.arrays import I64
from ..native.kernel import Kernel
from . import pool_kernels
from .blas import hold_this_thread
from .pool_kernels import ENTRY, FIRST_RUN, REST, RUN_LENGTH, TICKETS


class Varying:
    """An argument that differs between the calls."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = values
        self._words: I64 | None = None

    def words(self, kernel: Kernel, position: int) -> I64:
        if self._words is None:
            self._words = np.array([kernel.words_of(position, value) for value in self.values])
        return self._words


class ByTask(Varying):
    """One value for each call."""


class ByWorker(Varying):
    """One value for each thread, such as its scratch space."""


def spans(cuts: Sequence[int]) -> tuple[ByTask, ByTask]:
    """Return the arguments for where each task begins and ends."""
    return ByTask(cuts[:-1]), ByTask(cuts[1:])


def task_count(arguments: Sequence[Any]) -> int:
    return next(len(each.values) for each in arguments if type(each) is ByTask)


def chosen(arguments: Sequence[Any], task: int) -> list[Any]:
    """Return the arguments of one call, as the first thread would make it."""
    return [
        each.values[task] if type(each) is ByTask else each.values[0] if type(each) is ByWorker else each
        for each in arguments
    ]


class Pool:
    """Threads that run kernels. The caller is worker 0. The others poll for a while after each job, and then sleep."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.bell = threading.Condition()
        self.closed = False
        self.board = np.zeros(FIRST_RUN + RUN_LENGTH * count, np.int64)
        pool_kernels.post(self.board, 0, 1)
        pool_kernels.serve(self.board, 0, 0)  # loads the kernels here, where a failure reaches the caller
        self.helpers = [threading.Thread(target=self._help, args=(w,), name="sdpara") for w in range(1, count)]
        for helper in self.helpers:
            helper.daemon = True
            helper.start()

    def _help(self, worker: int) -> None:
        hold_this_thread()
        while not self.closed:
            pool_kernels.serve(self.board, worker, 0)
            with self.bell:
                self.bell.wait_for(lambda: self.closed or self.board[TICKETS] > 0)

    def rest(self) -> None:
        """Stop the polling, to leave the cores to BLAS."""
        self.board[REST] = 1

    def close(self) -> None:
        with self.bell:
            self.closed = True
            self.bell.notify_all()
        self.rest()
        for helper in self.helpers:
            helper.join()

    def run(self, kernel: Kernel, arguments: Sequence[Any], count: int, in_order: bool) -> list[float]:
        words = np.frombuffer(kernel.packed(chosen(arguments, 0)), np.int64)
        table = np.empty((count, 1 + len(words)), np.int64)
        table[:, 1:] = words
        columns = [np.empty((self.count + 1, 0), np.int64)]
        for position, each in enumerate(arguments):
            if isinstance(each, Varying):
                own = each.words(kernel, position)
                first = 1 + kernel.first_word[position]
                if isinstance(each, ByTask):
                    table[:, first : first + own.shape[1]] = own
                else:
                    columns.append(np.vstack([first + np.arange(own.shape[1]), own]))
        own_words = np.hstack(columns)
        job = (kernel.address, table.ctypes.data, table.shape[1], own_words.ctypes.data, own_words.shape[1])
        self.board[ENTRY : ENTRY + len(job)] = job
        try:
            pool_kernels.post(self.board, count, 1 if in_order else self.count)
            with self.bell:
                self.bell.notify_all()
            pool_kernels.serve(self.board, 0, count)
        except BaseException:  # Ctrl-C must not free the arrays that helpers are working on
            self.close()
            raise
        return list(table[:, 0].view(np.float64).tolist())
