"""Which files are the book's source, and which commit they come from, with git or without it."""

import functools
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from pathspec import GitIgnoreSpec

ROOT = Path(__file__).resolve().parents[1]
RECORD = "SOURCE.json"  # takes the place of git in the source archive


class Source(NamedTuple):
    files: list[str]
    commit: str | None  # None if nothing says
    changed: bool  # whether the tree differs from that commit
    left_out: list[str]  # files that are new since then, and not ignored

    def copy(self, root: Path, folder: Path) -> None:
        """Copy the files from `root`, with a record from which `source_of` can tell the same."""
        for name in self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(root / name, folder / name)
        record = {"commit": self.commit, "changed": self.changed}
        text = json.dumps(record | {"sha256": _checksums(folder, self.files)}, indent=1)
        (folder / RECORD).write_text(text + "\n", "utf-8")


@functools.cache
def source_of(root: Path = ROOT) -> Source:
    """From git if this is the top of a clone, or else from the record, or else every file."""
    if source := _from_git(root):
        return source
    present = _not_ignored(root)
    if not (root / RECORD).is_file():
        return Source(present, None, False, [])
    record = json.loads((root / RECORD).read_text("utf-8"))
    files = [name for name in record["sha256"] if (root / name).is_file()]
    new = [name for name in present if name not in record["sha256"]]
    changed = record["changed"] or bool(new) or _checksums(root, files) != record["sha256"]
    return Source(files, record["commit"], changed, new)


def _from_git(root: Path) -> Source | None:
    def git(*arguments: str) -> list[str]:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=True)
        return [x for x in os.fsdecode(done.stdout).strip("\n").split("\0") if x]

    if not (root / ".git").exists():  # a repository further up is another project's
        return None
    try:
        (commit,) = git("rev-parse", "HEAD")
    except (OSError, subprocess.CalledProcessError):  # no git, or no commit yet
        return None
    files = [name for name in git("ls-files", "-z") if name != RECORD and (root / name).is_file()]
    new = git("ls-files", "-z", "--others", "--exclude-standard")
    return Source(files, commit, bool(new or git("status", "--porcelain", "-z")), new)


def _not_ignored(root: Path) -> list[str]:
    file, found = root / ".gitignore", []
    lines = file.read_text("utf-8").splitlines() if file.is_file() else []
    ignored = GitIgnoreSpec.from_lines([".git/", f"/{RECORD}", *lines]).match_file
    for folder, folders, names in root.walk():
        here = folder.relative_to(root)
        folders[:] = [x for x in folders if not ignored(f"{(here / x).as_posix()}/")]
        found += [(here / name).as_posix() for name in names]
    return sorted(name for name in found if not ignored(name) and (root / name).is_file())


def _checksums(root: Path, names: list[str]) -> dict[str, str]:
    return {name: hashlib.sha256((root / name).read_bytes()).hexdigest() for name in names}
