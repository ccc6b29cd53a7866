"""A pytest plugin that runs the book's Markdown chapters under nbval.

Every cell must run without error. What the cell tagged ``pin`` prints must also equal the
chapter's file in ``tests/pins``. A cell tagged ``needs:<data set>`` is skipped where those public
files cannot be had. A section that needs them can end with a cell of pins of its own, whose file
has the data set's name added.

Once every cell has run, the chapter's `results` are kept, so that the build need not run it again.
"""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import jupytext
import nbformat
import pytest
from jupyter_client.manager import KernelManager
from nbval.plugin import IPyNbCell, IPyNbFile

from .kernels import connection
from .order import code_cells, is_chapter, likely_length, replacements
from .pins import changes, is_pin, pin_file, read_pins, require_last_pin
from .results import KERNEL_SETTINGS, Results, Shelf

_NBVAL_OPTIONS = {
    "nbval_lax": True,
    "nbval_current_env": True,
    "nbval_sanitize_with": None,
    "nbval_cell_timeout": 900,
    "nbval_kernel_startup_timeout": 120,
    "nbdime": False,
}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--refresh-pins", action="store_true", help="rewrite the chapters' pins")


def pytest_configure(config: pytest.Config) -> None:
    vars(config.option).update(_NBVAL_OPTIONS)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.File | None:
    return Chapter.from_parent(parent, path=file_path) if is_chapter(file_path) else None


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Start the longest chapters first. The sort is stable, so all else keeps its order."""
    lengths = {path: likely_length(path) for path in {item.path for item in items}}
    items.sort(key=lambda item: lengths[item.path], reverse=True)


class Chapter(IPyNbFile):
    def setup(self) -> None:
        """Start the kernel, with its share of the cores if several chapters run at once."""
        share = joblib.cpu_count() // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
        self._held = ExitStack()
        manager = partial(KernelManager, config=self._held.enter_context(connection()))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("nbval.kernel.KernelManager", manager)  # nbval has no setting for it
            patch.setenv("LOKY_MAX_CPU_COUNT", str(max(share, 1)))
            for name, value in KERNEL_SETTINGS.items():
                patch.setenv(name, value)
            self._shelf, self._start = Shelf(self.config.rootpath, self.path), time.monotonic()
            self.ran: list[IPyNbCell] = []
            super().setup()

    def teardown(self) -> None:
        """Keep the results, if every cell passed and they ran in order."""
        with self._held:
            super().teardown()
        outputs = [nbformat.from_dict(cell.test_outputs) for cell in self.ran]
        whole = [cell.cell_num for cell in self.ran] == list(range(len(code_cells(self.nb))))
        if whole:
            self._shelf.keep(Results(outputs, time.monotonic() - self._start))

    def collect(self) -> Iterator[IPyNbCell]:
        self.nb = jupytext.read(self.path)
        cells = code_cells(self.nb)
        require_last_pin(cells, self.path)
        skipped = replacements(cells)
        for number, cell in enumerate(cells):
            cell.source = skipped.get(number, cell.source)
            kind = Skipped if number in skipped else Pin if is_pin(cell) else Cell
            yield kind.from_parent(
                self,
                name="pins" if cell is cells[-1] else f"cell {number}",
                cell_num=number,
                cell=cell,
                options=defaultdict(bool),
            )


class Cell(IPyNbCell):
    def runtest(self) -> None:
        super().runtest()
        self.parent.ran.append(self)


class Skipped(Cell):
    def runtest(self) -> None:
        super().runtest()
        pytest.skip("its public files cannot be had")


class Pin(Cell):
    def runtest(self) -> None:
        file = pin_file(self.config.rootpath, self.path, code_cells(self.parent.nb), self.cell_num)
        if self.config.option.refresh_pins:
            super().runtest()
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text("".join(output.text for output in self.test_outputs), "utf-8")
            return
        expected = read_pins(file)
        # nbval compares nothing in a cell that has no execution count.
        self.cell.execution_count, self.options["check"] = 1, True
        self.cell.outputs = [nbformat.v4.new_output("stream", text=expected)]
        super().runtest()

    def format_output_compare(self, key: str, left: Any, right: Any) -> None:
        self.comparison_traceback += changes(str(left), str(right))
