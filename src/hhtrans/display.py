"""How a study, a model or a fit shows itself in a notebook."""

import html


def framed(heading: str, table: str, notes: list[str] | None = None) -> str:
    """A notebook display. The two classes stop MathJax from reading users' text as formulas."""
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes or [])
    above = f"<p><b>{html.escape(heading)}</b></p>" if heading else ""
    return (
        '<div class="hhtrans tex2jax_ignore mathjax_ignore">'
        f'{above}<div style="overflow-x:auto">{table}</div>'
        f"{below}</div>"
    )
