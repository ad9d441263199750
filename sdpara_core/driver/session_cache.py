"""Holds a session between the solves of a `Solver`, or of a cvxpy problem with parameters."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..options import parse_options
from ..runtime.parallel.team import Team
from .session import Session


class SessionCache:
    """Its memory is freed with it. A copy of it is empty, so that whatever holds it can be copied and pickled."""

    def __init__(self) -> None:
        self.name = os.urandom(16).hex()
        self.lock, self.resources, self.process = threading.Lock(), ExitStack(), os.getpid()
        self.session: Session | None = None
        self.comm: Any = None
        weakref.finalize(self, self.resources.close)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SessionCache, ()


def _opened(comm: Any, keeps: bool, resources: ExitStack) -> Session:
    team = Team()
    if comm is not None:
        from ..runtime.parallel.mpi import copy_of

        team = resources.enter_context(copy_of(parse_options({"comm": comm}).comm))
    session = Session(team, keeps)
    resources.callback(session.close, failed=team.size > 1)  # ranks do not collect their garbage together
    return session


@contextmanager
def session_for(comm: Any, sessions: SessionCache | None) -> Iterator[Session]:
    """Yield the session that a cache holds.

    Without one, or if another thread or process has it, yield one for a single solve.
    """
    with ExitStack() as resources:
        if sessions and sessions.process == os.getpid() and sessions.lock.acquire(blocking=False):
            resources.callback(sessions.lock.release)
            if not sessions.session or sessions.comm is not comm:
                sessions.resources.close()
                sessions.session, sessions.comm = _opened(comm, True, sessions.resources), comm
            session = sessions.session
        else:
            session = _opened(comm, False, resources)
        if comm is not None:
            from ..runtime.parallel.mpi import waiting_our_way

            resources.enter_context(waiting_our_way())
        yield session
