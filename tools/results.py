"""Each chapter's last results, kept in ``_build/results`` with all that they can depend on.

Building the book and testing it both keep them. The build uses them only if nothing has changed.
"""

import functools
import hashlib
import json
import os
import platform
import re
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import nbformat
from ipykernel.ipkernel import IPythonKernel
from llvmlite.binding import get_host_cpu_name
from nbformat import NotebookNode

import hhtrans
from hhtrans.datasets import files, papers

from .install import pins_of
from .order import code_cells

type Inputs = dict[str, str]

KERNEL_SETTINGS = {
    "HHTRANS_QUIET": "1",  # no notice of compiling, and no progress bar, belongs on a page
    "TQDM_DISABLE": "1",
    "PYTHONSTARTUP": str(Path(__file__).with_name("startup.py")),
}
# Two say where to look for the public files, and what was found is an input of its own.
# Two change only the links on the pages.
_NO_SETTINGS = {"HHTRANS_DATA", "HHTRANS_OFFLINE", "HHTRANS_ADDRESSES", "HHTRANS_PDF"}
_NO_SETTINGS |= set(KERNEL_SETTINGS)
_SETTINGS = ("HHTRANS_", "NUMBA_", "NPY_", "OPENBLAS_", "MKL_", "MPL", "MATPLOTLIB", "PANDAS_")
_RUNNERS = ("chapters", "kernels", "order", "results", "running", "startup")
_NOT_READ = {"__pycache__", ".ipynb_checkpoints", "_static"}


class Results(NamedTuple):
    """The outputs of each code cell, and the time that they took."""

    outputs: list[list[NotebookNode]]
    seconds: float

    def metadata(self) -> list[NotebookNode]:
        """That of each output, in order."""
        return [output.get("metadata", {}) for outputs in self.outputs for output in outputs]

    def fill(self, notebook: NotebookNode) -> None:
        """Make the notebook as it would be once executed."""
        notebook.metadata["language_info"] = nbformat.from_dict(IPythonKernel.language_info)
        cells = code_cells(notebook)
        for count, (cell, outputs) in enumerate(zip(cells, self.outputs, strict=True), 1):
            cell.outputs, cell.execution_count = outputs, count


class Shelf:
    """Where one chapter's results are kept. Make it before the chapter runs.

    Shelves that are made together can be given the `shared_inputs`, to find them only once.
    """

    def __init__(self, root: Path, chapter: Path, shared: Inputs | None = None) -> None:
        self._root, self._chapter = root, chapter
        self._file = root / "_build" / "results" / chapter.relative_to(root).with_suffix(".json")
        self._before = (shared or shared_inputs(root)) | own_inputs(root, chapter)

    def current(self) -> Results | None:
        """The results that were kept, unless any input has changed since."""
        try:
            kept = json.loads(self._file.read_text("utf-8"))
        except (FileNotFoundError, ValueError):
            return None
        if kept["inputs"] != self._before:
            return None
        return Results(nbformat.from_dict(kept["outputs"]), kept["seconds"])

    def keep(self, results: Results) -> None:
        """Do nothing if an input changed during the run, other than the pins that it wrote."""
        after = shared_inputs(self._root) | own_inputs(self._root, self._chapter)
        if after | {"pins": ""} == self._before | {"pins": ""}:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            self._file.write_text(json.dumps({"inputs": after} | results._asdict()), "utf-8")


def own_inputs(root: Path, chapter: Path) -> Inputs:
    """A fingerprint of each thing that this chapter's results alone can depend on."""
    pins = root / "tests" / "pins" / chapter.relative_to(root / "book")
    modules = [path for path in _within(root / "book") if path.suffix == ".py"]
    return {
        "text": _digest([chapter]),
        "helpers": _digest(_helpers(chapter, modules)),
        "pins": _digest(pins.parent.glob(f"{pins.stem}*.txt")),
    }


def shared_inputs(root: Path) -> Inputs:
    """A fingerprint of each thing that every chapter's results can depend on."""
    examples = [x for x in _within(root / "book") if x.suffix not in (".md", ".ipynb", ".py")]
    settings = {"HHTRANS_REPLICATES": "1"} | {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_SETTINGS) and name not in _NO_SETTINGS
    }
    return {
        "examples": _digest(examples),
        "package": _digest(_within(Path(hhtrans.__file__).parent)),
        "data": _digest(_within(papers.DATA)),
        "public files": str(public_files()),
        "settings": str(sorted(settings.items())),
        "runners": _digest(root / "tools" / f"{name}.py" for name in _RUNNERS),
        "requirements": _digest([root / "requirements.txt"]),
        "installed": str(_installed(root / "requirements.txt")),
        "machine": f"{sys.version} {platform.platform()} {get_host_cpu_name()}",
    }


@functools.cache
def public_files() -> dict[str, bool]:
    """Whether each data set can be had. Each file's checksum is part of the package."""
    names = sorted({name.split("/")[0] for name in files.FILES})
    with ThreadPoolExecutor(len(names)) as pool:  # with no network, each takes seconds to give up
        return dict(zip(names, pool.map(files.available, names), strict=True))


def _helpers(chapter: Path, modules: list[Path]) -> set[Path]:
    """Each module that the chapter so much as names, or that one of those does, and so on."""
    found: set[Path] = set()
    waiting = [chapter]
    while waiting:
        words = {"__init__", *re.findall(r"\w+", waiting.pop().read_text("utf-8"))}
        named = {module for module in modules if module.stem in words} - found
        found |= named
        waiting += named
    return found


def _installed(requirements: Path) -> list[tuple[str, str]]:
    """Every package, but those that only other commands install, such as JupyterLab."""
    extras = ["test", "lint", "browse", "lab"] if requirements.is_file() else []
    others = {pin.partition("==")[0] for extra in extras for pin in pins_of(extra, requirements)}
    others.discard("pyarrow")  # pandas uses it if it is there
    found = {re.sub(r"[-_.]+", "-", x.name).lower(): x.version for x in metadata.distributions()}
    return sorted((name, version) for name, version in found.items() if name not in others)


def _within(folder: Path) -> list[Path]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return [path for path in paths if not _NOT_READ & set(path.relative_to(folder).parts)]


def _digest(paths: Iterable[Path]) -> str:
    """Of files' contents and of their names among themselves, so that the whole tree can move."""
    found, digest = sorted(filter(Path.is_file, paths)), hashlib.sha256()
    top = os.path.commonpath([path.parent for path in found]) if found else ""
    for path in found:
        digest.update(
            os.fsencode(path.relative_to(top)) + hashlib.sha256(path.read_bytes()).digest()
        )
    return digest.hexdigest()
