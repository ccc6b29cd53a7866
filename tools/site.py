"""A Sphinx extension that adjusts how the site is built and what its pages offer."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import joblib
import sphinx.builders
from docutils import nodes
from sphinx.application import Sphinx

from hhtrans import __version__

_AT_ONCE = 2


def notebook(app: Sphinx, page: str) -> Path:
    """Where the executed notebook of a page is, if it has one."""
    return Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"


def output_metadata(app: Sphinx, page: str) -> list[dict[str, Any]]:
    """The metadata of each output of a page, in order."""
    path = notebook(app, page)
    cells = json.loads(path.read_text("utf-8"))["cells"] if path.is_file() else []
    return [out.get("metadata", {}) for cell in cells for out in cell.get("outputs", [])]


def _share_cores(app: Sphinx, *_: Any) -> None:
    """Run two chapters at once on half the cores each, since no chapter keeps all of them busy."""
    cores = joblib.cpu_count()
    app.parallel = min(cores, _AT_ONCE)
    for name in ("sphinx_multitoc_numbering", "sphinx-mathjax-offline"):
        app.extensions[name].parallel_read_safe = True  # they do nothing while pages are read
    os.environ["LOKY_MAX_CPU_COUNT"] = str(cores // app.parallel)
    # Sphinx would deal the pages out in advance, and leave one process waiting for the other.
    vars(sphinx.builders)["make_chunks"] = lambda names, _: [[name] for name in names]


def _describe_figures(app: Sphinx, tree: nodes.document, page: str) -> None:
    """myst-nb drops the alt text that a figure carries in its metadata."""
    texts = [mark["image/png"]["alt"] for mark in output_metadata(app, page) if "image/png" in mark]
    for image, text in zip(tree.findall(nodes.image), texts, strict=bool(texts)):
        image["alt"] = text


def _finish_page(app: Sphinx, page: str, _: str, context: dict[str, Any], __: Any) -> None:
    # The theme offers a chapter as .ipynb only beside a launch button, and we have none.
    if notebook(app, page).is_file():
        target = Path(app.outdir, "_sources", f"{page}.ipynb")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(notebook(app, page), target)
        context["ipynb_source"] = f"{page}.ipynb"
    # Thebe is unused, and Jupyter Book declares its constants twice, which is a script error.
    scripts = context["script_files"]
    scripts[:] = [x for x in scripts if "thebe" not in f"{x.filename}{x.attributes}"]


def _configure(_: Sphinx, config: Any) -> None:
    config.version = config.release = __version__
    config.myst_substitutions["version"] = __version__
    config.html_theme_options["extra_footer"] = f"<p>Version {__version__}</p>"
    config.html_theme_options["navbar_persistent"] = []  # the sidebar has the search box


def setup(app: Sphinx) -> dict[str, bool]:
    # No notice of compiling, and no progress bar, belongs on a page.
    os.environ.update(HHTRANS_QUIET="1", TQDM_DISABLE="1")
    app.connect("config-inited", _configure)
    app.connect("env-before-read-docs", _share_cores)
    app.connect("env-updated", lambda app, _: setattr(app, "parallel", 1))
    app.connect("doctree-resolved", _describe_figures)
    app.connect("html-page-context", _finish_page, priority=400)
    return {"parallel_read_safe": True}
