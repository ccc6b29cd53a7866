"""A Sphinx extension that writes each table and figure as a file, and an archive of them all."""

import csv
import hashlib
import html
import io
import re
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

from hhtrans.display import inert
from hhtrans.report.markup import LABELS, heading

from .citing import addresses, citation
from .exhibits import ComputedTable, caption_of, exhibits, number_of, raw
from .obtaining import FOLDER, RESULTS_ARCHIVE

type Rows = list[list[str]]

_INTERVAL = " (95% interval)"
_VERDICT = ["Printed", "Ours", "Rule", "Verdict"]
_OF_A_VERDICT = {
    "printed_lower": "Printed, lower",
    "printed_upper": "Printed, upper",
    "claim": "Printed, in words",
    "estimate": "Ours",
    "lower": "Ours, lower",
    "upper": "Ours, upper",
    "found": "Ours, in words",
    "tolerance": "Rule, within",
    "range_lower": "Rule, from",
    "range_upper": "Rule, to",
}


class Entry(NamedTuple):
    """A row of the archive's index."""

    number: str
    name: str
    chapter: str
    caption: str
    file: str
    link: str


_ENTRIES: dict[str, list[Entry]] = {}  # by page


def as_on_the_page(rows: Rows, headings: list[str]) -> Rows:
    """A frame's CSV under the `headings` that its page shows, without any empty column."""
    is_verdict = headings[-4:] == _VERDICT
    names = dict(_OF_A_VERDICT) if is_verdict else {}
    point = next((x.removesuffix(_INTERVAL) for x in headings if x.endswith(_INTERVAL)), None)
    if point:
        names |= {end: f"{point}, {end}" for end in ("lower", "upper")}
    columns, unnamed = [], 0
    for name, *cells in zip(*rows, strict=True):
        if name in ("", "row", "column") and not (name and heading(name) in headings):
            unnamed += 1
            name = "Row" if unnamed == 1 else f"Row {unnamed}"
        elif name not in headings:
            name = names.get(name, heading(name)).replace(_INTERVAL, "")
        if any(cells):
            columns.append([name, *cells])
    if is_verdict:  # its frame has them in another order
        columns.sort(
            key=lambda x: _VERDICT.index(y) if (y := x[0].split(",")[0]) in _VERDICT else -1
        )
    return [list(row) for row in zip(*columns, strict=True)]


def _rows(table: nodes.Element) -> Rows:
    if isinstance(table, ComputedTable):
        top = table.children[-1].astext().partition("</tr>")[0]
        cells = re.findall(r"<th(?: [^>]*)?>(.*?)</th>", top)
        headings = [html.unescape(x.replace("<wbr>", "")) for x in cells]
        return as_on_the_page(list(csv.reader(io.StringIO(table["csv"], newline=""))), headings)
    return [[cell.astext() for cell in row] for row in table.findall(nodes.row)]


def _csv(rows: Rows) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # the mark makes a spreadsheet read it as UTF-8


def _write_files(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Write a page's tables and figures, and link each caption to its file."""
    address = app.builder.get_target_uri(page)
    for node in exhibits(tree):
        if not (node["names"] and (caption := caption_of(node))):
            print(
                f"{page}: a {node.tagname} with no name or caption is not archived.",
                file=sys.stderr,
            )
            continue
        label, text = node["ids"][0], " ".join(caption.astext().split())
        stem = re.sub("^(table|figure)-", "", label)
        stem += "-synthetic" if text.startswith(LABELS["synthetic"]) else ""
        if isinstance(node, nodes.figure):
            if "vector" not in node:
                continue
            file, content = f"figures/{stem}.svg", Path(app.srcdir, node["vector"]).read_bytes()
        else:
            file, content = f"tables/{stem}.csv", _csv(_rows(node))
        target = Path(app.outdir, FOLDER, file)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)

        href, form = relative_uri(address, f"{FOLDER}/{file}"), target.suffix[1:].upper()
        caption += raw(f' <a class="hh-download" download href="{href}">Download {form}</a>')
        if isinstance(node, ComputedTable):  # Sphinx gives the others theirs
            caption += raw(
                f'<a class="headerlink" href="#{label}" title="Link to this table">#</a>'
            )
        number, chapter = number_of(app.env, page, label), app.env.titles[page].astext()
        link = f"{addresses().site}{address}#{label}"
        _ENTRIES.setdefault(page, []).append(Entry(number, label, chapter, text, file, link))


def _provenance(files: dict[str, bytes], entries: list[Entry]) -> bytes:
    lines = [citation().text]
    for entry in (entry for entry in entries if entry.name.startswith("table-provenance-")):
        rows = list(csv.reader(io.StringIO(files[entry.file].decode("utf-8-sig"))))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", f"{entry.number}. {entry.caption}"]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, ""]).encode()


def _write_archive(app: Sphinx, error: Exception | None) -> None:
    if error:
        return
    folder = Path(app.outdir, FOLDER)
    entries = [entry for page in app.env.collect_relations() for entry in _ENTRIES.get(page, [])]
    files = {entry.file: (folder / entry.file).read_bytes() for entry in entries}
    files["index.csv"] = _csv([list(row) for row in [Entry._fields, *entries]])
    files["provenance.txt"] = _provenance(files, entries)
    sums = (f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in files.items())
    files["SHA256SUMS"] = "".join(sums).encode()
    with zipfile.ZipFile(folder / RESULTS_ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"{Path(RESULTS_ARCHIVE).stem}/{name}", content)
        for member in archive.infolist():
            member.external_attr = 0o100644 << 16  # or only its owner could read it


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", _write_files)
    app.connect("build-finished", _write_archive)
    return {"parallel_read_safe": True}
