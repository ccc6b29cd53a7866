"""Print the built site as one PDF, with Chromium.

Jupyter Book's own routes lose too much. LaTeX drops every computed table, since those are HTML.
Its single page of HTML has no page numbers, and gives one anchor to sections of the same name.
"""

import html
import io
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import pypdf
from bs4 import BeautifulSoup, Tag
from playwright.sync_api import sync_playwright
from sphinx.util import docname_join

from .citing import addresses, citation
from .obtaining import FOLDER, PDF
from .order import contents, parts
from .source import ROOT

SITE = ROOT / "_build" / "html"

_LARGEST_VECTOR = 400_000  # bytes; as vectors, thousands of draws make a page slow to open
_NUMBER = """pages => document.querySelectorAll(".hh-contents a").forEach(
    link => link.dataset.page = pages[link.getAttribute("href").slice(1)]
)"""


def chromium() -> str:
    """The browser's path, from the setting ``CHROMIUM`` or under its usual names."""
    usual = ["chromium", "chromium-browser", "google-chrome"]
    usual.append("/Applications/Google Chrome.app/Contents/MacOS/Google Chrome")
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else usual
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    raise SystemExit(f"Install Chromium or Chrome, or set CHROMIUM to its path. Tried: {names}.")


def _anchor(page: str, within: str = "") -> str:
    """Names within a page are not unique within the book."""
    return f"p{contents().index(page)}-{within}"


def _article(page: str, soup: BeautifulSoup) -> Tag:
    """A page's text, with its links leading within the PDF, and never to this machine's files."""
    (article,) = soup.select("article.bd-article")
    for figure in article.select("figure:has(.hh-download)"):
        vector = str(figure.select(".hh-download")[0]["href"])
        if (SITE / docname_join(page, vector)).stat().st_size < _LARGEST_VECTOR:
            figure.select("img")[0]["src"] = vector
    for each in article.select(".headerlink, .hh-download"):
        each.decompose()
    for each in article.select("[id]:not(#bibliography)"):
        each["id"] = _anchor(page, str(each["id"]))
    for image in article.select("img"):
        image["src"] = docname_join(page, str(image["src"]))
    for link in article.select("a[href]"):
        if (to := urlsplit(str(link["href"]))).scheme:
            continue
        target = docname_join(page, to.path).removesuffix(".html") if to.path else page
        if target in contents():
            link["href"] = f"#{_anchor(target, to.fragment)}"
        elif addresses().site and not link.select("img"):
            link["href"] = addresses().site + docname_join(page, to.path)
        else:
            link.unwrap()
    article.name, article["id"], article["class"] = "div", _anchor(page), "hh-page"
    return article


def _contents(articles: dict[str, Tag]) -> Iterator[str]:
    for caption, pages in parts().items():
        yield f"<p>{html.escape(caption)}</p>"
        for page in pages:
            title = articles[page].select("h1")[0].get_text()
            yield f'<a href="#{_anchor(page)}">{html.escape(title)}</a>'
            for section in articles[page].select("section:has(> h2)"):
                title = section.select("h2")[0].get_text()
                yield f'<a class="hh-section" href="#{section["id"]}">{html.escape(title)}</a>'


def _one_page() -> str:
    """The title, the contents and every page, under the styles that any of them has."""
    articles: dict[str, Tag] = {}
    head: dict[str, None] = {}  # each tag once, in order
    for page in contents():
        soup = BeautifulSoup((SITE / f"{page}.html").read_text("utf-8"), "html.parser")
        for tag in soup.select(
            "link[rel=stylesheet], script[src*=mathjax], script[src*='/book.js']"
        ):
            attribute = "href" if tag.name == "link" else "src"
            tag[attribute] = docname_join(page, str(tag[attribute]))
            head[str(tag)] = None
        for script in soup.select("script:-soup-contains('window.MathJax')"):
            head = {str(script): None} | head
        articles[page] = _article(page, soup)
    title = html.escape(articles[contents()[0]].select("h1")[0].get_text())
    return f"""<!DOCTYPE html><html lang="en" data-theme="light"><head><meta charset="utf-8">
        <title>{title}</title>{"".join(head)}<link rel="stylesheet" href="_static/pdf.css"></head>
        <body><main class="bd-main"><div class="bd-content"><article class="bd-article">
        <div class="hh-title"><p>{title}</p><p>{html.escape(citation().text)}</p></div>
        <nav class="hh-page hh-contents"><h1>Contents</h1>{"".join(_contents(articles))}</nav>
        {"".join(map(str, articles.values()))}</article></div></main></body></html>"""


def _pages(pdf: bytes) -> dict[str, int]:
    """The page on which each link lands."""
    reader = pypdf.PdfReader(io.BytesIO(pdf))
    places = reader.named_destinations.items()
    return {k.lstrip("/"): 1 + (reader.get_destination_page_number(x) or 0) for k, x in places}


def write(target: Path) -> None:
    """Print twice, since only the first printing can say on which page each section begins."""
    whole = SITE / "whole-book.html"
    whole.write_text(_one_page(), "utf-8")
    try:
        with sync_playwright() as playwright:
            tab = playwright.chromium.launch(executable_path=chromium()).new_page()
            tab.emulate_media(media="print")
            tab.goto(whole.as_uri(), timeout=0)
            tab.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => {})")
            tab.evaluate(_NUMBER, _pages(tab.pdf(prefer_css_page_size=True)))
            tab.pdf(path=target, prefer_css_page_size=True, outline=True, tagged=True)
    finally:
        whole.unlink()


if __name__ == "__main__":
    chromium()  # so that, with --check, its lack is told before the book is built
    if "--check" not in sys.argv:
        write(SITE / FOLDER / PDF)
        print("Open", (SITE / FOLDER / PDF).as_uri())
