"""The `sdpara` command: its grammar, its subcommands, SDPA's own calls, and joining a launcher's job.

It may import: pop, remote, driver, methods, formats, verdict, graphs, runtime, data.
"""

from .main import main, program

__all__ = ["main", "program"]
