"""The calls of a kernel that every iteration repeats.

On a small problem, turning the arguments into words takes longer than the kernel itself. Most of them belong to the
set-up and never change, so a `BoundKernel` packs those once.
"""

from collections.abc import Callable
from typing import Any, cast

from ..native.kernel import Kernel
from .pool import chosen, task_count
from .threads import Threads


class BoundKernel:
    """Does what `Threads.run` does, with fixed arguments `before` and `after` those that each run is given."""

    def __init__(
        self, threads: Threads, kernel: Callable[..., Any], before: tuple, after: tuple = (), shared: bool = True
    ) -> None:
        self.threads, self.kernel, self.before, self.after = threads, cast(Kernel, kernel), before, after
        count = task_count(before + after)
        self.is_shared = shared and count > 1 and threads.count > 1
        if not self.is_shared:
            first, last = len(before), self.kernel.arity - len(after)
            head, tail = self.kernel.packer(0, first), self.kernel.packer(last, self.kernel.arity)
            self.ends = [(head(chosen(before, task)), tail(chosen(after, task))) for task in range(count)]
            self.pack = self.kernel.packer(first, last)

    def __call__(self, *given: Any) -> list[float]:
        """Return the result of each task."""
        if self.is_shared:
            return self.threads.run(self.kernel, *self.before, *given, *self.after)
        words = self.pack(given)
        return [self.kernel.entry(head + words + tail) for head, tail in self.ends]
