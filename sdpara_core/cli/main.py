"""Chooses the subcommand, and turns every expected failure into one message and an exit code."""

import difflib
import errno
import gc
import os
import sys
import warnings

from ..errors import InputError, SdparaError
from ..runtime.parallel.launch import this_launch
from .arguments import COMMANDS, parser
from .signals import Signals

BAD_INPUT, FAULT = 2, 3
RARELY = 100_000  # new objects between two collections


def _run(arguments: list[str], signals: Signals) -> int:
    first = arguments[0] if arguments else "--help"
    meant = difflib.get_close_matches(first.lower(), COMMANDS, 1, 0.6)
    if meant and first not in COMMANDS and first.isalpha() and not os.path.exists(first):
        raise InputError(f"unknown command {first!r}; did you mean `sdpara {meant[0]}`?")
    if first not in (*COMMANDS, "-h", "--help", "--version") and (len(arguments) > 1 or first.startswith("-")):
        from .drop_in import drop_in

        return drop_in(arguments, signals)
    if os.path.isfile(first) and first not in COMMANDS:
        raise InputError(f"to solve this file, run: sdpara solve {first}")
    from . import commands

    parsed = parser().parse_args(arguments or ["--help"])
    parsed.words = arguments
    return int(getattr(commands, parsed.command)(parsed, signals))


def _complain(text: str) -> None:
    if not (launch := this_launch()) or launch.rank == 0:  # a copy that works alone has forgotten its launch
        print(f"sdpara: {text}", file=sys.stderr)


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: list[str] | None = None) -> int:
    with Signals() as signals, warnings.catch_warnings():
        warnings.showwarning = lambda message, *details, **more: _complain(f"warning: {message}")
        try:
            try:
                return _run(sys.argv[1:] if arguments is None else arguments, signals)
            finally:
                if sys.stdout:  # so that a failure to write shows here, and not as Python exits
                    sys.stdout.flush()
        except SdparaError as error:
            _complain(f"error: {error}")
            return BAD_INPUT if isinstance(error, InputError) else FAULT
        except MemoryError as error:
            _complain(f"error: out of memory ({error}); `sdpara inspect` predicts what a problem needs")
            return FAULT
        except KeyboardInterrupt:
            _complain("interrupted")
            return signals.exit_code
        except BrokenPipeError:  # the reader has gone, as with `| head`
            _discard_output()
            return 141
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            _discard_output()
            _complain(f"error: cannot write to standard output: {error.strerror}")
            return BAD_INPUT


def program() -> int:
    """`main`, in its own process. Searching the imports for garbage, and again at exit, would slow a small solve."""
    gc.set_threshold(RARELY)
    code = main()
    gc.freeze()
    return code
