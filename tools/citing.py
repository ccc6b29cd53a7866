"""A Sphinx extension for where the book is published, and how it is cited.

It gives the directive ``citation``: of the book or, given a label, of one table or figure.
"""

import os
import re
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import yaml
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from .exhibits import number_of
from .source import ROOT, source_of

# No user name or password, and nothing that a shell, HTML or BibTeX would take for its own.
_ADDRESS = r"https?://[\w.:-]+(/[\w.~%+/-]*)?"


class Addresses(NamedTuple):
    """Each is empty if it is not known."""

    repository: str = ""
    site: str = ""  # ends in a slash


class Citation(NamedTuple):
    text: str
    bibtex: str


def addresses() -> Addresses:
    """From the setting ``HHTRANS_ADDRESSES``, and from nowhere else."""
    found = {}
    for part in os.environ.get("HHTRANS_ADDRESSES", "").split():
        name, _, address = part.partition("=")
        if name not in Addresses._fields or name in found or not re.fullmatch(_ADDRESS, address):
            raise SystemExit(
                'HHTRANS_ADDRESSES takes the form "repository=https://… site=https://…". Either '
                "can be left out. Each is a plain web address, with no password and no query."
            )
        found[name] = address.rstrip("/")
    repository, site = found.get("repository", "").removesuffix(".git"), found.get("site")
    if repository and repository.count("/") < 4:
        raise SystemExit("The repository in HHTRANS_ADDRESSES must end in its owner and its name.")
    return Addresses(repository, f"{site}/" if site else "")


def citation(part: str = "", place: str = "") -> Citation:
    """Of the book or of a `part`, such as a table, whose `place` is a link within the site."""
    details = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    authors = [author["name"] for author in details["authors"]]
    book, year, version = details["title"], details["date-released"].year, details["version"]
    source, (repository, site) = source_of(), addresses()
    note = f"Version {version}"
    if source.commit:
        note += f", commit {source.commit[:10]}" + (" with changes" if source.changed else "")
    if part and not site:
        note += f", at {place}"
    url = f"{site}{place}" if site else repository
    within = f"{part.rstrip('.')}. In: {book}" if part else book
    text = f"{', '.join(authors)} ({year}). {within}. {note}. {url}".strip()

    tex = partial(re.sub, r"[#$%&_{}]", r"\\\g<0>")
    fields = {
        "author": " and ".join(f"{{{tex(name)}}}" for name in authors),
        "title": f"{{{tex(part.rstrip('.') or book)}}}",
        "howpublished": part and f"In: {tex(book)}",
        "year": year,
        "version": version,
        "note": tex(note),
        "url": url,
    }
    key = "-".join(filter(None, ["hhtrans", version, place.partition("#")[2]]))
    lines = [f"  {name} = {{{value}}}," for name, value in fields.items() if value]
    return Citation(text, "\n".join([f"@misc{{{key},", *lines, "}"]))


class Cited(nodes.General, nodes.Element):
    """Stands in a page until the tables have their numbers."""


class Cite(SphinxDirective):
    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        return [Cited(label="".join(self.arguments))]


def _fill(app: Sphinx, tree: nodes.document, _: str) -> None:
    for node in list(tree.findall(Cited)):
        part = place = ""
        if node["label"]:
            page, label, caption = app.env.domaindata["std"]["labels"][node["label"]]
            part = f"{app.env.titles[page].astext()}. {number_of(app.env, page, label)}: {caption}"
            place = f"{app.builder.get_target_uri(page)}#{label}"
        text, bibtex = citation(part, place)
        quote = nodes.block_quote("", nodes.paragraph(text, text))
        node.replace_self([quote, nodes.literal_block(bibtex, bibtex, language="bibtex")])


def _link_to_the_source(_: Sphinx, config: Any) -> None:
    (repository, site), source = addresses(), source_of()
    config.html_baseurl = site
    host = urlsplit(repository).netloc.lower()
    config.html_theme_options |= {
        "repository_url": repository,
        "repository_branch": source.commit or "main",
        "repository_provider": next((x for x in ("gitlab", "bitbucket") if x in host), "github"),
        "use_repository_button": bool(repository),
        "use_source_button": bool(repository),
    }


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("citation", Cite)
    app.connect("config-inited", _link_to_the_source)
    app.connect("doctree-resolved", _fill)
    return {"parallel_read_safe": True}
