"""A Sphinx extension that has Sphinx number the tables and figures that cells compute.

A cell shows them as plain HTML, which JupyterLab can display too. Here each becomes a node with a
caption and a label, like those that the directives ``table`` and ``figure`` make. A link such as
``[the table](#table-klick-main)`` becomes a ``numref``, and so reads "Table 2.4".
"""

import base64
import hashlib
import html
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms import SphinxTransform
from sphinx.writers.html5 import HTML5Translator

from hhtrans.report.markup import slug

from .results import public_files
from .running import RESULTS

# What hhtrans.report.markup writes.
_TABLE = re.compile(
    r'<div class="hh-table[^"]*"(?: id="(?P<id>[^"]+)")?>'
    r'<p class="hh-caption"><b>(?P<data>.*?)</b>(?P<text>.*?)'
    r'<a download="[^"]*" href="data:text/csv;base64,(?P<csv>[^"]*)">Download CSV</a></p>'
    r"(?P<body>.*?</div>)</div>(?!</div>)",
    re.DOTALL,
)
_FIGURE = re.compile(
    r'<p class="hh-caption"(?: id="(?P<id>[^"]+)")?><b>(?P<data>.*?)</b>(?P<text>.*?)</p>',
    re.DOTALL,
)


class ComputedTable(nodes.General, nodes.Element):
    """A caption and the table's HTML. The attribute ``csv`` has its numbers."""


def raw(markup: str) -> nodes.raw:
    return nodes.raw("", markup, format="html")


def exhibits(tree: nodes.document) -> Iterator[nodes.Element]:
    """The tables and figures of a page, in order."""
    kinds = ComputedTable, nodes.table, nodes.figure
    return (node for node in list(tree.findall(nodes.Element)) if isinstance(node, kinds))


def caption_of(node: nodes.Element) -> nodes.Element | None:
    return next((x for x in node.children if isinstance(x, nodes.caption | nodes.title)), None)


def number_of(env: BuildEnvironment, page: str, label: str) -> str:
    """Such as "Table 2.4"."""
    kind = next(kind for kind, found in env.toc_fignumbers[page].items() if label in found)
    return env.config.numfig_format[kind] % ".".join(
        map(str, env.toc_fignumbers[page][kind][label])
    )


class Exhibits(SphinxTransform):
    default_priority = 800  # before Sphinx collects a page's labels and images

    def apply(self, **_: Any) -> None:
        self._describe_images()
        for node in list(self.document.findall(nodes.raw)):
            if match := _FIGURE.fullmatch(node.astext()):
                self._figure(node, match)
            elif _TABLE.search(node.astext()):
                self._tables(node)
        for figure in self.document.findall(nodes.figure):
            self._set_vector_aside(figure)
        for link in list(self.document.findall(nodes.reference)):
            if link.get("refuri", "").startswith(("#table-", "#figure-")):
                target = {"reftarget": link["refuri"][1:], "refdoc": self.env.docname}
                role = {"refdomain": "std", "reftype": "numref", "refexplicit": False}
                words = nodes.inline("", "", *link.children)
                link.replace_self(addnodes.pending_xref("", words, refwarn=True, **target, **role))

    def _describe_images(self) -> None:
        """myst-nb drops the alt text in an output's metadata. It names an image by its checksum."""
        results, texts = RESULTS.get(self.env.docname), {}
        for output in itertools.chain(*results.outputs) if results else []:
            if text := output.get("metadata", {}).get("image/png", {}).get("alt"):
                texts[hashlib.sha256(base64.b64decode(output.data["image/png"])).hexdigest()] = text
        for image in self.document.findall(nodes.image):
            if text := texts.get(Path(image["uri"]).stem):
                image["alt"] = text

    def _figure(self, node: nodes.raw, match: re.Match[str]) -> None:
        """`page.figure` shows two outputs: the image, and then its caption."""
        output = node.parent.parent
        image = output.previous_sibling()
        output.parent.remove(image)
        figure = nodes.figure("", image, _caption(match["data"], match["text"]))
        self._label(figure, "figure", match["id"], match["text"])
        output.replace_self(figure)

    def _tables(self, node: nodes.raw) -> None:
        """Cut each table out of some HTML. A bare one takes its name and caption from its cell."""
        cell = node.parent
        while cell.parent and "cell_metadata" not in cell:
            cell = cell.parent
        given = cell.get("cell_metadata", {}).get("table", {})
        markup, end = node.astext(), 0
        parts: list[nodes.Node] = [raw('<div class="output text_html">')]
        for match in _TABLE.finditer(markup):
            text = match["text"].strip() or html.escape(given.get("caption", ""))
            table = ComputedTable("", _caption(match["data"], text), raw(match["body"]))
            table["csv"] = base64.b64decode(match["csv"]).decode("utf-8-sig")
            label = match["id"] or ("name" in given and f"table-{slug(given['name'])}")
            self._label(table, "table", label or None, text)
            parts += [raw(markup[end : match.start()]), table]
            end = match.end()
        node.parent.replace(node, [*parts, raw(f"{markup[end:]}</div>")])

    def _label(self, node: nodes.Element, kind: str, label: str | None, caption: str) -> None:
        """One with no name of its own is named for its page and its caption."""
        if label is None:
            label = slug(f"{kind} {Path(self.env.docname).name} {html.unescape(caption)[:50]}")
            while label in self.document.nameids:
                label += "-again"
        node["names"].append(label)
        self.document.note_explicit_target(node, node)

    def _set_vector_aside(self, figure: nodes.figure) -> None:
        """The page shows the PNG. Given a height, Sphinx links it to itself at full size."""
        for image in list(figure.findall(nodes.image)):
            image["height"] = "auto"
            if image["uri"].endswith(".svg"):
                figure["vector"] = self.env.relfn2path(image["uri"])[0]
                if "mime_type" in image.parent:
                    image.parent.parent.remove(image.parent)


def _caption(data: str, text: str) -> nodes.caption:
    label = [nodes.strong(data, data), nodes.Text(" ")] if data else []
    return nodes.caption("", "", *label, nodes.Text(html.unescape(text.strip())))


def _open_table(translator: HTML5Translator, node: ComputedTable) -> None:
    classes = "hh-table tex2jax_ignore mathjax_ignore"
    translator.body.append(translator.starttag(node, "div", CLASS=classes))


def _close_table(translator: HTML5Translator, _: ComputedTable) -> None:
    translator.body.append("</div>")


def _number_the_front_page(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """It is no chapter, but a bare "Table 1" would read as one of a paper's."""
    for numbers in env.toc_fignumbers.get(app.config.root_doc, {}).values():
        numbers.update({label: (0, number[-1]) for label, number in numbers.items()})
    return []


def _without_its_data(
    _: Sphinx, env: BuildEnvironment, link: addnodes.pending_xref, words: nodes.Element
) -> nodes.Element | None:
    """A link keeps only its words if the cell that it names was skipped for want of data."""
    if link["reftype"] != "numref":
        return None
    text = Path(env.doc2path(link["refdoc"])).read_text("utf-8")
    lacking = (name for name, found in public_files().items() if not found)
    return words if any(f"needs:{name}" in text for name in lacking) else None


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_enumerable_node(ComputedTable, "table", html=(_open_table, _close_table))
    app.add_transform(Exhibits)
    app.connect("env-get-updated", _number_the_front_page, priority=900)
    app.connect("missing-reference", _without_its_data)
    return {"parallel_read_safe": True}
