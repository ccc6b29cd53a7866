import pytest

import hhtrans as ht


@pytest.fixture
def typed(tmp_path):
    """Read a study from the text of a file."""

    def typed(text, **options):
        path = tmp_path / "study.csv"
        path.write_text(text, encoding="utf-8")
        return ht.read_study(path, **options)

    return typed


@pytest.fixture
def column(typed):
    """One column as it is read from a file, for people who each live alone and are infected."""

    def column(name, cells, **options):
        columns = {"household": range(1, len(cells) + 1), "infected": [1] * len(cells), name: cells}
        rows = [columns, *zip(*columns.values(), strict=True)]
        return typed("\n".join("\t".join(map(str, row)) for row in rows), **options).people[name]

    return column
