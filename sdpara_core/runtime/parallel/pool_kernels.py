"""A work-stealing queue from which threads take kernel calls, without the interpreter.

A job is a table with one row for each call: a word for its result, then its arguments. Each thread has a run of rows.
It works through its own from the front, and then through the others from the back. Before that it draws a *ticket* from
a counter, which guarantees that a row is left for it.
"""

from ...data.arrays import I64
from ..native import device, kernel
from ..native.routines import call_entry, fetch_add, load_acquire, sched_yield, words_at

# Places on the board. The counters are a cache line apart.
TICKETS, DONE, REST, CALLS, RUNS, ENTRY, TABLE, ROW_LENGTH, OWN_WORDS, OWN_COUNT, FIRST_RUN = 0, 8, *range(16, 24), 32
TAKEN, FROM_FRONT, FROM_BACK, RUN_LENGTH = 0, 1, 2, 8  # places within a run's counters
IDLE_POLLS = 20_000  # some milliseconds; waking a thread that sleeps can take as long


@device
def _take(board: I64, worker: int) -> int:
    """Return a row that no other thread has taken. The caller must have drawn a ticket."""
    calls, runs = board[CALLS], board[RUNS]
    for turn in range(runs):
        run = (worker + turn) % runs
        counters, first, last = board[FIRST_RUN + RUN_LENGTH * run :], calls * run // runs, calls * (run + 1) // runs
        if fetch_add(counters[TAKEN:], 1) < last - first:
            return (
                last - 1 - fetch_add(counters[FROM_BACK:], 1) if turn else first + fetch_add(counters[FROM_FRONT:], 1)
            )
    return -1


@device
def _serve_one(board: I64, worker: int) -> bool:
    """Make one call, if any is waiting. The job cannot end before every ticket's call is done."""
    if load_acquire(board[TICKETS:]) <= 0:
        return False
    if fetch_add(board[TICKETS:], -1) <= 0:
        fetch_add(board[TICKETS:], 1)
        return False
    row = words_at(board[TABLE])[_take(board, worker) * board[ROW_LENGTH] :]
    own_words, count = words_at(board[OWN_WORDS]), board[OWN_COUNT]  # places in a row, then each worker's own words
    for i in range(count):
        row[own_words[i]] = own_words[(worker + 1) * count + i]
    call_entry(board[ENTRY], row)
    fetch_add(board[DONE:], 1)
    return True


@kernel
def post(board: I64, count: int, runs: int) -> None:
    board[DONE], board[REST], board[CALLS], board[RUNS] = 0, 0, count, runs
    for i in range(RUN_LENGTH * runs):
        board[FIRST_RUN + i] = 0
    fetch_add(board[TICKETS:], count)


@kernel
def serve(board: I64, worker: int, count: int) -> None:
    """Worker 0 returns when `count` calls are done. The others return when idle, or when told to rest."""
    polls = 0
    while load_acquire(board[DONE:]) < count if worker == 0 else polls < IDLE_POLLS and not load_acquire(board[REST:]):
        if _serve_one(board, worker):
            polls = 0
        else:
            polls += 1
            sched_yield()
