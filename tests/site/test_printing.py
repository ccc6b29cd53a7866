"""A printed page, and the whole book as the PDF that ``make pdf`` leaves in the site."""

import io
import re
import unicodedata

import pytest
from bs4 import BeautifulSoup
from support import ROOT, SITE

from tools.obtaining import FOLDER, PDF
from tools.order import contents

pytestmark = pytest.mark.site


def texts(file):
    import pypdf

    found = (page.extract_text() for page in pypdf.PdfReader(file).pages)
    return [re.sub(r"\s+", "", unicodedata.normalize("NFKC", text)) for text in found]  # ligatures


def test_printing_a_page_opens_its_folds_and_then_closes_them(tab, site):
    tab.goto(f"{site}book/validation/final-size.html")
    printed = "".join(texts(io.BytesIO(tab.pdf())))
    assert "besideours" in printed  # a verdict's table
    assert "page.verdict(" in printed  # and folded code
    assert tab.locator("details[open]").count() == 0


def test_the_site_links_to_the_pdf_only_if_it_has_it():
    for page in ("index", "guide/citing"):
        linked = f"{FOLDER}/{PDF}" in (SITE / "book" / f"{page}.html").read_text("utf-8")
        assert linked == (SITE / FOLDER / PDF).is_file()


@pytest.mark.skipif(not (SITE / FOLDER / PDF).is_file(), reason="make pdf has not been run")
def test_the_pdf_has_the_whole_book_and_its_contents_give_the_right_pages():
    import pypdf

    pages = texts(SITE / FOLDER / PDF)
    whole = "".join(pages)
    assert all(
        text.endswith(str(k)) or text.startswith(str(k)) for k, text in enumerate(pages[1:], 2)
    )
    listing = "".join(pages[1 : next(k for k, x in enumerate(pages) if "Figure0.1" in x)])
    for page in contents()[1:]:
        soup = BeautifulSoup((SITE / f"{page}.html").read_text("utf-8"), "html.parser").article
        title = re.sub(r"[\s#]+", "", soup.select("section > h1")[0].text)
        begins = 1 + max(k for k, text in enumerate(pages) if title in text[: len(title) + 3])
        assert f"{title}{begins}" in listing
        for each in soup.select(".caption-number, .hh-verdict b"):
            assert re.sub(r"\s+", "", each.text) in "".join(pages[begins - 1 :])
    assert not re.search(r"\\\[|\\\(|\\prod|\\exp", whole)  # formulas are set

    links = [
        annotation.get_object().get("/A", {}).get("/URI")
        for page in pypdf.PdfReader(SITE / FOLDER / PDF).pages
        for annotation in page.annotations or []
    ]
    assert links.count(None) > 1000  # within the book
    assert all(link.startswith("http") for link in filter(None, links))
    assert str(ROOT) not in whole
