import pybtex.database
import pytest
from support import ROOT

from tools import citing
from tools.source import Source

SITE, REPOSITORY = "https://someone.example.org/my_book", "https://example.org/someone/my_book"


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("", ("", "")),
        (f"site={SITE}", ("", f"{SITE}/")),
        (f" site={SITE}/\n repository={REPOSITORY}.git", (REPOSITORY, f"{SITE}/")),
    ],
)
def test_the_addresses(monkeypatch, setting, expected):
    monkeypatch.setenv("HHTRANS_ADDRESSES", setting)
    assert citing.addresses() == expected


@pytest.mark.parametrize(
    "setting",
    [
        SITE,
        "site=",
        "site=/home/me/book",
        f"site={SITE} site={SITE}",
        "repository=git@example.org:someone/book.git",
        "repository=https://me:secret@example.org/someone/book",
        "repository=https://example.org/book",
    ],
)
def test_a_bad_address_is_refused_and_not_repeated(monkeypatch, setting):
    monkeypatch.setenv("HHTRANS_ADDRESSES", setting)
    with pytest.raises(SystemExit, match="HHTRANS_ADDRESSES") as refusal:
        citing.addresses()
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("setting", "url"),
    [("", None), (f"repository={REPOSITORY}", REPOSITORY), (f"site={SITE}", f"{SITE}/a.html#b")],
)
def test_a_citation_has_only_the_address_that_it_was_given(monkeypatch, setting, url):
    monkeypatch.setenv("HHTRANS_ADDRESSES", setting)
    monkeypatch.setattr(citing, "source_of", lambda: Source([], "abcdef0123456", True, []))
    text, bibtex = citing.citation("Table 2.3: 95% of A & B.", "a.html#b")
    (entry,) = pybtex.database.parse_string(bibtex, "bibtex").entries.values()
    assert entry.fields.get("url") == url
    assert entry.fields["title"] == r"{Table 2.3: 95\% of A \& B}"
    assert text.endswith(url) if url else "http" not in text
    assert "a.html#b" in text
    assert "commit abcdef0123 with changes" in text


def test_the_pages_workflow_gives_both_addresses():
    workflow = (ROOT / ".github/workflows/pages.yml").read_text("utf-8")
    assert all(f" {name}=${{{{" in workflow for name in citing.Addresses._fields)
