"""The program that compiles the kernels of some modules into a folder."""

import gc
import importlib
import sys
from pathlib import Path

from .compiler import compile_kernel, translate_kernel
from .loader import declared
from .machine import provide_routines
from .store import fetch, keep, symbol_of


def build(folder: Path, instruction_sets: list[str], modules: list[str]) -> None:
    gc.disable()  # saves a tenth of the time
    provide_routines()
    for module in modules:
        importlib.import_module(module)
    for function in declared:
        translated = None
        for name in instruction_sets if function.__module__ in modules else ():
            if fetch(folder, symbol := symbol_of(function, name)) is None:
                translated = translated or translate_kernel(function)
                keep(folder, symbol, compile_kernel(translated, symbol, name))


if __name__ == "__main__":
    build(Path(sys.argv[1]), sys.argv[2].split(), sys.argv[3:])
