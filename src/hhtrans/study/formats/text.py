"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from ...errors import StudyError, warn
from ..table import TOP, HeaderScore, Rows, Table, below_header, texts

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]


def read_text(
    content: bytes, score: HeaderScore, encoding: str | None, names: list[str] | None
) -> Table:
    """Cells between commas, semicolons, tabs or bars, or else between runs of spaces."""
    text = _decode(content, encoding).lstrip("\ufeff").rstrip("\x1a")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise StudyError("The file is a web page or XML. Open it, and save it as .xlsx or CSV.")
    tops = {mark: _top_rows(text, mark) for mark in "\t;,|"}
    delimiter = max(tops, key=lambda mark: _merit(tops[mark], score))
    header = max(tops[delimiter], key=score, default=[])
    spaced = [line.split() for line in text[:100_000].splitlines()[:TOP] if line.strip()]
    has_spaces = 2 * sum(len(row) > 1 for row in spaced) > len(spaced)
    if has_spaces and (len(header) < 2 or score(header) < 1 <= max(map(score, spaced))):
        return _read_spaced(text, score, names)
    return below_header(_rows(text, delimiter), score, delimiter, names)


def _read_spaced(text: str, score: HeaderScore, names: list[str] | None) -> Table:
    lines = [line.strip() for line in re.split(r"\r\n?|\n", text.replace("\t", " "))]
    rows = list(_rows("\n".join(lines), " "))
    # R's write.table starts each row with its quoted number, and gives that no header.
    if all(re.match(r'"\d+" ', line) for line in lines[1:] if line):
        widths = {len(row) for _, row in rows[1:] if row}
        if widths == {len(rows[0][1]) + 1}:
            rows[1:] = [(number, row[1:]) for number, row in rows[1:]]
    # A title has cells too, here, so it must not win by its number of words.
    widths_seen = Counter(len(row) for _, row in rows if row)
    usual = max(widths_seen, key=lambda width: (widths_seen[width], -width))
    return below_header(rows, lambda row: score(row) / (1 + abs(len(row) - usual)), " ", names)


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:1000]:
        odd, even = content[1:1000:2].count(0), content[0:1000:2].count(0)
        if abs(odd - even) < len(content[:1000]) / 5:
            raise StudyError("The file holds NUL bytes, so is not text. Save it as CSV or .xlsx.")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    return content.decode(encoding_of(content, encoding))


def encoding_of(content: bytes, given: str | None) -> str:
    """The encoding that was given, if it will do; or else UTF-8, or a code page."""
    try:
        content.decode(given or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if given:
            raise StudyError(f"The file cannot be read as {given}: set encoding=.") from error
        return _code_page(content)
    return given or "utf-8"


def _code_page(content: bytes) -> str:
    """A code page leaves no mark, so say which was used. It can only change how labels look."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(islice((x for x in content.splitlines() if not x.isascii()), 200))
    matches = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030"])
    likely = [name for match in matches for name in match.could_be_from_charset]
    # A few accented letters among plain ones say too little to overrule the commonest page.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        likely.insert(0, "cp1252")
    for encoding in likely:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        word = re.findall(r"\w*[^\x00-\x7f]\w*", sample.decode(encoding))[0]
        warn(
            f"The file is not UTF-8 and was read as {encoding}, which gives {word!r}. "
            "If that is misspelt, name the code page with encoding=."
        )
        return encoding
    raise StudyError("The file's encoding is unclear. Name it, as in encoding='cp1252'.")


def _rows(text: str, delimiter: str, strict: bool = True) -> Rows:
    # Spaces between a closing quote and the delimiter are padding, not a broken quotation.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            yield number, row
    except csv.Error as error:
        raise StudyError(f"Row {number + 1} has a stray quotation mark ({error}).") from error


def _top_rows(text: str, delimiter: str) -> list[list[str]]:
    return [texts(row) for _, row in islice(_rows(text[:100_000], delimiter, strict=False), TOP)]


def _merit(rows: list[list[str]], score: HeaderScore) -> tuple[float, int]:
    """The right delimiter reveals the header, and cuts most rows to one width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(map(score, rows), default=0), max(widths.values(), default=0)
