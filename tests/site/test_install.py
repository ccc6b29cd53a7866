"""Follow the Install page as a new reader would, from the site on loopback, in an empty folder."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from support import ROOT, SITE

from tools.install import pins_of
from tools.obtaining import FOLDER, RELEASE, SOURCE_ARCHIVE, WHEEL
from tools.source import source_of

pytestmark = pytest.mark.install

REPOSITORY = "https://example.org/someone/book"
# All that the API page documents imports, or names the extra that it needs.
IMPORT_ALL = """
import pkgutil
for directive, name in {names}:
    try:
        pkgutil.resolve_name(name + ":" * (directive == "module"))
    except ImportError as error:
        assert "hhtrans[" in str(error), error
"""


@pytest.fixture(scope="module")
def site(serve):
    return serve(os.environ.get("BUILT_SITE", SITE))


@pytest.fixture
def shell(tmp_path_factory):
    """Runs commands with a Python that has nothing installed, and a git that fails."""
    programs = tmp_path_factory.mktemp("programs")
    (programs / "python3").symlink_to(Path(sys.executable).resolve())
    (programs / "git").symlink_to(shutil.which("false"))
    path = [x for x in os.environ["PATH"].split(os.pathsep) if not x.startswith(sys.prefix)]
    settings = {
        "PATH": os.pathsep.join([str(programs), *path]),
        "PIP_CONSTRAINT": str(ROOT / "requirements.txt"),
        "PIP_COMPILE": "false",
    }
    dropped = ("PYTHON", "VIRTUAL_ENV", "MAKE", "HHTRANS_ADDRESSES", "HHTRANS_PDF")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}

    def run(commands, folder, **more):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(
            ["sh", "-ec", commands], cwd=folder, env=kept | settings | more, **options
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    return run


def follow(tab, site, section, folder):
    """From the front page, save a section's file in the folder and give its blocks of code."""
    tab.goto(f"{site}book/index.html")
    tab.locator("article").get_by_role("link", name="install it").click()
    with tab.expect_download() as download:
        tab.locator(f"#{section} .hh-offer").click()
    download.value.save_as(folder / download.value.suggested_filename)
    return tab.locator(f"#{section} pre").all_text_contents()


def test_the_package(tab, site, shell, tmp_path):
    commands, example = follow(tab, site, "the-package", tmp_path)
    installed = shell(f"{commands}\npip freeze", tmp_path)
    assert not re.search(r"^(jupyter|sphinx|ipython|pytest|dask).*==", installed, re.I | re.M)

    def python(code):
        (tmp_path / "example.py").write_text(code, "utf-8")
        return shell(".venv/bin/python example.py", tmp_path)

    assert re.search(r"is compiling.*423 people.*sap\[child\]", python(example), re.S)
    tab.get_by_role("link", name="your own data", exact=True).click()
    with tab.expect_download() as download:
        tab.get_by_text("this one", exact=True).click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    assert "\noverall" in python(tab.locator(".highlight-python pre").first.text_content())
    api = (ROOT / "book" / "reference" / "api.md").read_text("utf-8")
    python(IMPORT_ALL.format(names=re.findall(r"auto(\w+):: ([\w.]+)", api)))

    if (ROOT / ".git").exists():  # pip can install from a repository's address too
        again = f"pip uninstall --quiet --yes hhtrans\npip install --quiet 'git+{ROOT.as_uri()}'"
        shell(f". .venv/bin/activate\n{again}", tmp_path, PATH=os.environ["PATH"])
        assert "423 people" in python(example)


def test_the_whole_book_builds_without_git_and_with_its_addresses(
    tab, site, serve, shell, tmp_path
):
    (commands,) = follow(tab, site, "the-whole-book", tmp_path)
    *unpack, build = commands.strip().splitlines()
    book = Path(shell("\n".join([*unpack, "pwd"]), tmp_path).strip())
    assert book == tmp_path.resolve() / RELEASE

    # To save minutes, it is lent the chapters' results, less one. They are used only if
    # every file that a chapter can read came through unchanged. pandas notices pyarrow.
    shutil.copytree(ROOT / "_build" / "results", book / "_build" / "results")
    (book / "_build" / "results" / "book" / "index.json").unlink()
    (pyarrow,) = (x for x in pins_of("test", ROOT / "requirements.txt") if x.startswith("pyarrow"))
    shell(f"python3 -m venv .venv\n.venv/bin/pip install --quiet '{pyarrow}'", book)

    built = book / "_build" / "html"
    address = serve(built)
    said = shell(build, book, HHTRANS_ADDRESSES=f"repository={REPOSITORY} site={address}")
    assert "Running 1 of" in said

    def page(name):
        return BeautifulSoup((built / "book" / f"{name}.html").read_text("utf-8"), "html.parser")

    commit = json.loads((book / "SOURCE.json").read_text("utf-8"))["commit"]
    assert commit == source_of().commit
    assert (commit or "not known") in page("reference/provenance").text
    source = f"{REPOSITORY}/blob/{commit or 'main'}/book/papers/klick-2011.md?plain=1"
    assert page("papers/klick-2011").find("a", href=source)
    assert f"{address}book/papers/klick-2011.html#table-klick-main" in page("guide/citing").text
    chapter = nbformat.writes(nbformat.read(built / "_sources/book/papers/klick-2011.ipynb", 4))
    assert f"%pip install {address}{FOLDER}/{WHEEL}" in chapter
    for notebook in built.glob("_sources/**/*.ipynb"):
        pattern = rf"\]\({re.escape(address)}([^)#]+)#?([^)]*)\)"
        for file, anchor in re.findall(pattern, notebook.read_text("utf-8")):
            assert f'id="{anchor}' in (built / file).read_text("utf-8"), (file, anchor)
    assert f"]({address}book/papers/tsang-2019.html#adding-up-the-generations)" in chapter

    # With an address there is nothing to click, since the first line fetches the file.
    (empty := tmp_path / "empty").mkdir()
    for block in page("guide/install").select(".highlight-sh"):
        shell(block.text.strip().splitlines()[0], empty)
    assert {path.name for path in empty.iterdir()} == {WHEEL, SOURCE_ARCHIVE}
