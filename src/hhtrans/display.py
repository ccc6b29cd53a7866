"""How results are shown: in a notebook, and in the files that a paper's table goes to."""

import html
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_NEGATIVE = r"-(inf|[\d.]+(e[-+]\d+)?)"
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {
        mark: f"{{{mark}}}" for mark in "[*"
    }  # at the start of a row, these would join the line break
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≤": r"$\leq$", "≥": r"$\geq$"}
    | {"×": r"$\times$", "∞": r"$\infty$", "−": "$-$", "\n": " "}
)


def number(value: Any, digits: int | None = None) -> str:
    """A number to some decimal places or, by default, to about three significant figures."""
    if isinstance(value, str | bool | np.bool_):
        return value if isinstance(value, str) else "yes" if value else "no"
    if pd.isna(value):
        return ""
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if digits is None:
        whole = value == round(value)
        digits = 0 if whole else int(np.clip(2 - np.floor(np.log10(abs(value))), 0, 5))
    return f"{value:z,.{digits}f}".replace("-", "−")


def inert(cell: str) -> str:
    """For CSV: an apostrophe stops a spreadsheet from running text such as =1+1."""
    runs = re.match(r"\s*[-=+@]|[\t\r]", cell) and not re.fullmatch(_NEGATIVE, cell)
    return f"'{cell}" if runs else cell


def framed(heading: str, table: str, notes: list[str] | None = None) -> str:
    """A notebook display. The two classes stop MathJax from reading users' text as formulas."""
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes or [])
    above = f"<p><b>{html.escape(heading)}</b></p>" if heading else ""
    return (
        '<div class="hhtrans tex2jax_ignore mathjax_ignore">'
        f'{above}<div style="overflow-x:auto">{table}</div>'
        f"{below}</div>"
    )


class PaperTable(pd.DataFrame):
    """A table of text with a note, ``attrs["note"]``, which is shown and written below it.

    Its writers take pandas' arguments. In each, a user's text stays text.
    """

    @property
    def _constructor(self) -> Callable[..., "PaperTable"]:
        return PaperTable

    def __repr__(self) -> str:
        return f"{self.to_string()}\n{self._note}"

    def _repr_html_(self) -> str:
        return framed("", str(self.to_html(border=0)))

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """HTML that Word opens. It is all ASCII, so that no program need guess its encoding."""
        left = {"index": False, "justify": "left"}
        text = f"{self._laid_out().to_html(**left | options)}\n<p>{html.escape(self._note)}</p>"
        return _delivered(text.encode("ascii", "xmlcharrefreplace").decode(), buf)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """A tabular for the package booktabs."""
        table = self._laid_out(lambda cell: cell.translate(_LATEX))
        text = table.to_latex(**{"index": False} | options | {"escape": False})
        end = list(re.finditer(r"\\end\{(tabular|longtable)\}\n", text))[-1].end()
        note = f"\\par{{\\footnotesize {self._note.translate(_LATEX)}\\par}}\n"
        return _delivered(text[:end] + note + text[end:], buf)

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """A spreadsheet may take a level such as 5-9 for a date, so prefer `to_excel` for one."""
        table = self._laid_out(inert, with_note=True)
        return table.to_csv(path_or_buf, **{"index": False, "encoding": "utf-8-sig"} | options)

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """To a file or an ``ExcelWriter``."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            with pd.ExcelWriter(excel_writer, options.pop("engine", "openpyxl")) as writer:
                return self.to_excel(writer, sheet_name, **options)
        can_be_marked = excel_writer.engine == "openpyxl"
        table = self._laid_out(str if can_be_marked else inert, with_note=True)
        table.to_excel(excel_writer, sheet_name=sheet_name, **{"index": False} | options)
        texts = {*table.columns, *table.to_numpy().ravel()}
        for row in excel_writer.sheets[sheet_name] if can_be_marked else ():
            for cell in (cell for cell in row if cell.value in texts):
                cell.data_type = "s"  # else =1+1 is a formula
        return None

    @property
    def _note(self) -> str:
        return self.attrs.get("note", "")

    def _laid_out(
        self, escape: Callable[[str], str] = str, with_note: bool = False
    ) -> pd.DataFrame:
        """Plain columns, in which a label that spans rows is given once."""
        labels = [name for name in self.index.names if name is not None]
        table = pd.DataFrame(self).reset_index(drop=not labels).astype(object).fillna("")
        repeats = (table[labels[:-1]] == table[labels[:-1]].shift()).cumprod(axis=1)
        table[labels[:-1]] = table[labels[:-1]].mask(repeats == 1, "")
        if with_note:
            table.loc[len(table)] = [self._note, *[""] * (table.shape[1] - 1)]
        return table.map(lambda x: escape(str(x))).rename(columns=lambda x: escape(str(x)))


def _delivered(text: str, buf: Any) -> str | None:
    """As pandas does it: returned, or written to an open file or to a path."""
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text)
    else:
        Path(buf).expanduser().write_text(text, "utf-8")
    return None
