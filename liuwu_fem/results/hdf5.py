"""HDF5 files are built in memory and then written whole.

The library never holds one open for writing, so a kill or a full disk cannot leave its
bookkeeping half done, and readers meet no lock.
"""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from .folder import FORMAT_VERSION, write_atomically


@contextlib.contextmanager
def new_file(path: Path, durable: bool = False) -> Iterator[Any]:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        yield file
    write_atomically(path, image.getvalue(), durable)


def open_file(path: Path) -> Any:
    return h5py.File(path, "r", locking=False)
