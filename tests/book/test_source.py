"""Which files the site's archives take, and what provenance says of them."""

import subprocess

import pytest

from tools.source import RECORD, Source, source_of

look = source_of.__wrapped__
FILES = [".gitignore", "book/é one.md", "run"]


def git(folder, *arguments):
    who = ["-c", "user.name=tests", "-c", "user.email=tests@example.org"]
    return subprocess.check_output(["git", *who, *arguments], cwd=folder, text=True).strip()


@pytest.fixture
def clone(tmp_path):
    root = tmp_path / "clone"
    for name in [*FILES, "_build/page.html"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("_build/\n")
    (root / "run").chmod(0o755)
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=One"]):
        git(root, *command)
    return root


@pytest.fixture(params=["clone", "archive"])
def tree(request, clone, tmp_path):
    if request.param == "clone":
        return clone
    look(clone).copy(clone, tmp_path / "archive")
    return tmp_path / "archive"


def test_an_unchanged_tree(tree, clone):
    (tree / "_build").mkdir(exist_ok=True)
    (tree / "_build" / "more.html").touch()
    assert look(tree) == Source(FILES, git(clone, "rev-parse", "HEAD"), False, [])
    assert (tree / "run").stat().st_mode & 0o100


def test_an_edit_is_a_change_and_stays_one_in_an_archive(tree, tmp_path):
    (tree / "run").write_text("edited")
    assert look(tree).changed
    look(tree).copy(tree, tmp_path / "again")
    assert look(tmp_path / "again") == look(tree)


def test_so_is_a_lost_file(tree):
    (tree / "run").unlink()
    assert (look(tree).files, look(tree).changed) == (FILES[:2], True)


def test_a_readers_own_file_is_a_change_but_is_not_published(tree):
    (tree / "book" / "patients.csv").touch()
    files, _, changed, left_out = look(tree)
    assert (files, changed, left_out) == (FILES, True, ["book/patients.csv"])


def test_with_no_record_the_commit_is_unknown_even_within_another_repository(clone):
    look(clone).copy(clone, inner := clone / "inner")
    (inner / RECORD).unlink()
    assert look(inner) == Source(FILES, None, False, [])


def test_a_clone_needs_no_git(clone, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert look(clone) == Source(FILES, None, False, [])
