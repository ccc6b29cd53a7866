"""A Sphinx extension that puts the package and its source on the site, and says how to get them.

The role ``offer`` links to one of the site's files. Pages use it through the substitutions here,
since the files' names have the version in them.
"""

import contextlib
import os
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import hatchling.build
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxRole
from sphinx.util.osutil import relative_uri

from hhtrans import __version__
from hhtrans.errors import listed

from .citing import addresses
from .source import ROOT, source_of

FOLDER = "downloads"
RELEASE = f"hhtrans-{__version__}"
WHEEL = f"{RELEASE}-py3-none-any.whl"
SOURCE_ARCHIVE = f"{RELEASE}-source.tar.gz"
RESULTS_ARCHIVE = f"{RELEASE}-results.zip"
PDF = f"{RELEASE}.pdf"


def with_pdf() -> bool:
    """Whether this build is the first half of ``make pdf``."""
    return os.environ.get("HHTRANS_PDF") == "1"


class Offer(SphinxRole):
    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        address = relative_uri(self.env.docname, f"{FOLDER}/{self.text}")
        return [nodes.reference("", self.text, refuri=address, classes=["hh-offer"])], []


def _steps(file: str, *commands: str) -> str:
    """Commands that begin from a file of the site's, and fetch it if the site has an address."""
    opening = f"Save {{offer}}`{file}` in an empty folder, and there run:"
    if site := addresses().site:
        opening = f"In an empty folder, these lines fetch {{offer}}`{file}` and go on from it:"
        commands = (f"curl --fail --location --remote-name {site}{FOLDER}/{file}", *commands)
    return "\n".join([opening, "", "```sh", *commands, "```"])


def _substitute(_: Sphinx, config: Any) -> None:
    config.myst_substitutions |= {
        "install_package": _steps(
            WHEEL, "python3 -m venv .venv", ". .venv/bin/activate", f"python -m pip install {WHEEL}"
        ),
        "install_book": _steps(
            SOURCE_ARCHIVE, f"tar -xf {SOURCE_ARCHIVE}", f"cd {RELEASE}", "make book"
        ),
        "source_archive": f"{{offer}}`{SOURCE_ARCHIVE}`",
        "results_archive": f"{{offer}}`{RESULTS_ARCHIVE}`",
        "whole_book": f"{{offer}}`{PDF}` is the whole book as one file."
        if with_pdf()
        else "`make pdf` gives the whole book as one file.",
    }


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=int(member.mtime), deep=False)


def _write_package(app: Sphinx, error: Exception | None) -> None:
    """Both are made from a copy of the source, so that no stray file gets into either."""
    if error:
        return
    source, folder = source_of(), Path(app.outdir, FOLDER).resolve()
    if source.left_out:
        names = listed(source.left_out, 5)
        print(f"Not tracked, and so not in the site's archives: {names}.", file=sys.stderr)
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary, RELEASE)
        source.copy(ROOT, copy)
        with tarfile.open(folder / SOURCE_ARCHIVE, "w:gz", compresslevel=6) as archive:
            archive.add(copy, RELEASE, filter=_anonymous)
        with contextlib.chdir(copy):
            hatchling.build.build_wheel(str(folder))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_role("offer", Offer())
    app.connect("config-inited", _substitute)
    app.connect("build-finished", _write_package)
    return {"parallel_read_safe": True}
