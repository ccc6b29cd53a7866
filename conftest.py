import gc
import os

pytest_plugins = ["tools.chapters", "pytester"]

# Tests never download, and the pins hold for the book's own numbers of replicates.
os.environ.update(HHTRANS_OFFLINE="1", HHTRANS_REPLICATES="1", TQDM_DISABLE="1")


def pytest_collection_finish() -> None:
    gc.freeze()  # or the collector would go through every library's objects again and again
