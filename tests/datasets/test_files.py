"""Downloads, against a server on loopback."""

import functools
import hashlib
import http.server
import socket
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import pooch
import pytest
import requests

import hhtrans as ht
from hhtrans.datasets import files
from hhtrans.errors import filtering

NAME, CONTENT = "example/data.csv", b"a,b\n1,2\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder that the server gives out, which holds one public file."""
    folder = tmp_path / "served"
    folder.mkdir()
    (folder / "data.csv").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        public = files.PublicFile("data.csv", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(files, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(files, "FILES", {NAME: public})
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setattr(pooch.core, "time", types.SimpleNamespace(sleep=lambda _: None))
        monkeypatch.setenv("HHTRANS_DATA", str(tmp_path / "own"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("HHTRANS_OFFLINE")
        yield folder
        server.shutdown()


def test_a_download_is_kept_in_the_cache(served):
    assert ht.datasets.fetch(NAME).read_bytes() == CONTENT
    (served / "data.csv").unlink()
    assert ht.datasets.fetch(NAME).read_bytes() == CONTENT


def test_offline_forbids_it(served, monkeypatch):
    monkeypatch.setenv("HHTRANS_OFFLINE", "1")
    with pytest.raises(ht.StudyError, match=r"forbids downloads.*set HHTRANS_DATA"):
        ht.datasets.fetch(NAME)
    assert not ht.datasets.available("example")


def test_a_changed_download_is_not_kept(served, tmp_path):
    (served / "data.csv").write_bytes(b"other")
    with pytest.raises(ht.StudyError, match="wrong SHA-256"):
        ht.datasets.fetch(NAME)
    assert not (tmp_path / "cache" / NAME).exists()


def test_the_users_folder_comes_first_and_is_checked(served, tmp_path):
    own = tmp_path / "own" / NAME
    own.parent.mkdir(parents=True)
    own.write_bytes(CONTENT)
    assert ht.datasets.fetch(NAME) == own
    own.write_bytes(b"edited")
    with pytest.raises(ht.StudyError, match="SHA-256 differs"):
        ht.datasets.available("example")


def test_a_server_that_never_answers(served, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(files, "_HOST", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setattr(files, "_SECONDS", 0.1)
        with pytest.raises(ht.StudyError, match=r"download failed \(ReadTimeout\).*HHTRANS_DATA"):
            ht.datasets.fetch(NAME)


def test_a_brief_fault_is_retried(served, monkeypatch):
    answer, faults = http.server.SimpleHTTPRequestHandler.do_GET, [503, 500]

    def fickle(handler):
        return handler.send_error(faults.pop()) if faults else answer(handler)

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", fickle)
    assert ht.datasets.fetch(NAME).read_bytes() == CONTENT
    assert not faults


def test_a_cache_that_cannot_be_written(served, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda _: served / "data.csv" / "cache")
    with pytest.raises(ht.StudyError, match=r"cannot be written.*HHTRANS_DATA"):
        ht.datasets.fetch(NAME)


def test_a_bad_proxy_is_not_taken_for_a_bad_file(served, monkeypatch):
    def refuse(*_, **__):
        raise requests.exceptions.InvalidProxyURL

    monkeypatch.setattr(requests, "get", refuse)
    with pytest.raises(ht.StudyError, match=r"download failed \(InvalidProxyURL\)"):
        ht.datasets.fetch(NAME)


def test_looking_for_files_in_threads_loses_no_warning():
    def look(_):
        with filtering("ignore"):
            time.sleep(0.001)
        return ht.datasets.available("matsumoto")

    look(0)  # an import may add filters of its own
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(look, range(40)))
    assert warnings.filters == before
