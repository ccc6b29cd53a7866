"""A Sphinx extension that adjusts what the site's pages offer."""

from functools import partial
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import docname_join

from hhtrans import __version__

from .citing import addresses
from .download import self_contained
from .obtaining import FOLDER, PDF, with_pdf
from .running import RESULTS


def _finish_page(app: Sphinx, page: str, _: str, context: dict[str, Any], __: Any) -> None:
    # The theme offers a chapter as .ipynb only beside a launch button, and we have none.
    if page in RESULTS:
        context["ipynb_source"] = f"{page}.ipynb"
    # Thebe is unused, and Jupyter Book declares its constants twice, which is a script error.
    scripts = context["script_files"]
    scripts[:] = [x for x in scripts if "thebe" not in f"{x.filename}{x.attributes}"]
    pathto = context["pathto"]
    links = {"Install": pathto("book/guide/install"), "How to cite": pathto("book/guide/citing")}
    if with_pdf():
        links["The whole book as a PDF"] = pathto(f"{FOLDER}/{PDF}", resource=True)
    parts = [
        f"Version {__version__}",
        *(f'<a href="{to}">{text}</a>' for text, to in links.items()),
    ]
    context["theme_extra_footer"] = f"<p>{' · '.join(parts)}</p>"


def _index_whole_pages(_: Sphinx, tree: nodes.document, __: str) -> None:
    """Index entries above a title lead to the whole page, which a search can then summarise."""
    for node in tree.children:
        if isinstance(node, addnodes.index):
            node["entries"] = [(kind, term, "", *more) for kind, term, _, *more in node["entries"]]


def _address(app: Sphinx, page: str, link: str) -> str | None:
    """Where a link in a page's Markdown leads, on the published site."""
    if not (site := addresses().site):
        return None
    file, _, anchor = link.partition("#")
    if file:
        page = docname_join(page, file.removesuffix(".md"))
    if heading := app.env.metadata[page].get("myst_slugs", {}).get(anchor):
        anchor = heading[1]
    elif anchor:
        page = app.env.domaindata["std"]["anonlabels"].get(anchor, [page])[0]
    return site + app.builder.get_target_uri(page) + (anchor and f"#{anchor}")


def _write_downloads(app: Sphinx, error: Exception | None) -> None:
    """Each chapter as a notebook and as Markdown, in place of the source that Sphinx copied."""
    for page, results in {} if error else RESULTS.items():
        path = Path(app.env.doc2path(page))
        results.fill(executed := jupytext.read(path))
        chapter = self_contained(executed, path.parent, partial(_address, app, page))
        nbformat.write(chapter, Path(app.outdir, "_sources", f"{page}.ipynb"))
        jupytext.write(chapter, Path(app.outdir, "_sources", f"{page}.md"), fmt="md:myst")


def _configure(_: Sphinx, config: Any) -> None:
    config.version = config.release = __version__
    config.html_theme_options["navbar_persistent"] = []  # the sidebar has the search box


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", _configure)
    app.connect("doctree-resolved", _index_whole_pages)
    app.connect("html-page-context", _finish_page, priority=400)
    app.connect("build-finished", _write_downloads)
    return {"parallel_read_safe": True}
