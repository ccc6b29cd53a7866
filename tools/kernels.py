"""How a chapter's kernel is reached, for the build and the tests alike."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from traitlets.config import Config

_LONGEST_FOLDER = 90  # the whole path of a socket may have 103 bytes on macOS


@contextmanager
def connection() -> Iterator[Config]:
    """Settings for one kernel, which hold until the block ends.

    Jupyter chooses TCP ports some time before the kernel binds them, so of two kernels that start
    together, one now and then finds a port taken and dies. Sockets in a folder of its own cannot
    be taken. Windows has none; there the connection is encrypted, or the kernel would warn.
    """
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix" and len(os.fsencode(folder)) <= _LONGEST_FOLDER:
            yield Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        else:
            yield Config({"KernelManager": {"transport_encryption": "auto"}})
