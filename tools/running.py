"""A Sphinx extension that runs the chapters side by side, before any page is read.

A chapter whose `results` are current is not run again.
"""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any

import joblib
import jupytext
import myst_nb.core.execute.direct
from jupyter_cache.executors.utils import ExecutionResult, single_nb_execution
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from .kernels import connection
from .order import code_cells, is_chapter, likely_length, replacements
from .results import KERNEL_SETTINGS, Results, Shelf, shared_inputs

type Run = tuple[str, Results, str | None]  # a page, its results, and the traceback of any error

RESULTS: dict[str, Results] = {}  # of each chapter in this build, by its page

_AT_ONCE = 2  # on half the cores each, since no chapter keeps all of them busy
_WHY = "Nothing that the others depend on has changed; make book FORCE=1 runs them too."


def _execute(page: str, path: Path) -> Run:
    notebook = jupytext.read(path)
    cells = code_cells(notebook)
    for number, code in replacements(cells).items():
        cells[number].source = code
    with connection() as config:
        run = single_nb_execution(notebook, str(path.parent), None, False, config=config)
    return page, Results([cell.outputs for cell in cells], run.time), run.err and str(run.err)


def _side_by_side(chapters: list[tuple[str, Path]], at_once: int) -> Iterator[Run]:
    """Each as it ends. None is queued in the pool, where Ctrl-C would not keep it from starting."""
    waiting = chapters[::-1]
    running: set[Future[Run]] = set()
    with ProcessPoolExecutor(at_once) as pool:
        while waiting or running:
            while waiting and len(running) < at_once:
                running.add(pool.submit(_execute, *waiting.pop()))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


def _run_chapters(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    paths = {page: Path(env.doc2path(page)) for page in pages}
    root = Path(app.srcdir)
    shared = shared_inputs(root)
    shelves = {page: Shelf(root, x, shared) for page, x in paths.items() if is_chapter(x)}
    RESULTS.update({page: kept for page, shelf in shelves.items() if (kept := shelf.current())})
    waiting = [(page, paths[page]) for page in shelves if page not in RESULTS]
    waiting.sort(key=lambda chapter: likely_length(chapter[1]), reverse=True)
    _say(f"Running {len(waiting)} of {len(shelves)} chapters. {_WHY if RESULTS else ''}".strip())

    cores = joblib.cpu_count()
    app.parallel = min(cores, _AT_ONCE)
    os.environ["LOKY_MAX_CPU_COUNT"] = str(cores // app.parallel)
    for count, (page, results, error) in enumerate(_side_by_side(waiting, app.parallel), 1):
        outcome = f"{results.seconds:.0f} s" + (f"  FAILED\n{error}" if error else "")
        _say(f"[{count}/{len(waiting)}] {page.removeprefix('book/')}  {outcome}")
        if not error:
            RESULTS[page] = results
            shelves[page].keep(results)
    if failed := [page for page in shelves if page not in RESULTS]:
        raise SystemExit(f"An error stopped {', '.join(failed)}. Its traceback is above.")

    def fill(notebook: NotebookNode, cwd: str, **_: Any) -> ExecutionResult:
        RESULTS[env.docname].fill(notebook)
        return ExecutionResult(notebook, cwd, RESULTS[env.docname].seconds)

    vars(myst_nb.core.execute.direct)["single_nb_execution"] = fill  # myst-nb's executor
    for name in ("sphinx_multitoc_numbering", "sphinx-mathjax-offline"):
        app.extensions[name].parallel_read_safe = True  # they do nothing while pages are read


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ.update(KERNEL_SETTINGS)
    # Sphinx sees only a page's own text change, so every page is read afresh.
    app.connect("env-get-outdated", lambda _, env, *__: env.found_docs)
    app.connect("env-before-read-docs", _run_chapters)
    # Sphinx writes the pages in one process fewer than it read them in.
    app.connect("env-updated", lambda app, _: setattr(app, "parallel", app.parallel + 1))
    return {"parallel_read_safe": True}
