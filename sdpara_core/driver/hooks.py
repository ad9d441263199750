"""The caller's ties to a running solve."""

from collections.abc import Callable
from typing import NamedTuple

from ..formats.checkpoint import Checkpoint
from ..methods.settings import DEFAULTS, Settings
from ..result import Progress


class Hooks(NamedTuple):
    """What the caller passes in besides the options. Only those of rank 0 are used."""

    progress: Callable[[Progress], object] = lambda progress: None
    note: Callable[[str], object] = lambda text: None
    interrupted: Callable[[], bool] = lambda: False
    save: Callable[[Checkpoint], object] | None = None
    resume: Checkpoint | None = None
    settings: Settings = DEFAULTS
    session_name: str | None = None  # the name under which a server keeps the set-up for the next solve
