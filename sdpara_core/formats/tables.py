"""Writes tables of numbers as text."""

import gzip
import os
from collections.abc import Iterable, Iterator

import numpy as np

from ..runtime.atomic import PathLike, replacing

BATCH = 100_000


def table_lines(*columns: np.ndarray) -> Iterator[bytes]:
    style = " ".join(["%s"] * len(columns)) + "\n"
    for start in range(0, len(columns[0]), BATCH):
        rows = zip(*(column[start : start + BATCH].tolist() for column in columns))
        yield "".join(map(style.__mod__, rows)).encode()


def save(path: PathLike, *parts: Iterable[bytes]) -> None:
    """Replace a file, gzipped if its name ends in .gz."""
    with replacing(path) as stream:
        zipped = os.fspath(path).lower().endswith(".gz")
        target = gzip.GzipFile("", "wb", 6, stream, mtime=0) if zipped else stream
        for part in parts:
            target.writelines(part)
        if zipped:
            target.close()
