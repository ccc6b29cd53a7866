"""A Sphinx extension that links names to their entries in the API.

sphinx-codeautolink does so in blocks of code, once it is told where each class's methods are
documented. It does not read prose, so names there are linked here, by the book's own words for
things.
"""

import functools
import re
from collections import defaultdict
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

# What the book calls each of these, in its code and its prose.
_OWNERS = {"ht": "hhtrans", "study": "Study", "model": "Model", "fit": "Fit"}
_MODELS = ("model", "Hazard", "Digraph", "FinalSize", "DailyContact")
_NAME = re.compile(r"([\w.]+)(\(.*\))?", re.DOTALL)
_LINK_OR_MEMBER = re.compile(
    rf'<a .*?</a>|<span class="n">({"|".join(_OWNERS)})</span><span class="o">\.</span>'
    r'<span class="n">(\w+)</span>',
    re.DOTALL,
)


def _map_methods(app: Sphinx, env: BuildEnvironment) -> None:
    """From where a method is defined, as ``hhtrans.models.fit.Fit.table``, to its entry."""
    objects = env.domaindata["py"]["objects"]
    for defined, entry in objects.items():
        if entry.aliased:
            members = (x for x in objects if x.startswith(f"{entry.node_id}."))
            app.config.codeautolink_inventory_map |= {
                defined + member.removeprefix(entry.node_id): member for member in members
            }


@functools.cache
def _entries(env: BuildEnvironment) -> dict[str, list[str]]:
    """The entries whose names end in each way: in ``table``, in ``Fit.table``, and so on."""
    found = defaultdict(list)
    for name, entry in env.domaindata["py"]["objects"].items():
        if not entry.aliased and entry.objtype != "module":
            parts = name.split(".")
            for start in range(len(parts)):
                found[".".join(parts[start:])].append(name)
    return dict(found)


def entry_for(text: str, entries: dict[str, list[str]]) -> str | None:
    """The one entry that some code in a sentence names, such as ``fit.table()``, if any."""
    if not (match := _NAME.fullmatch(text)):
        return None
    owner, dot, member = match[1].partition(".")
    found = entries.get(f"{_OWNERS.get(owner, owner)}.{member}" if dot else owner, [])
    if not found and owner in _MODELS:
        found = entries.get(f"Model.{member}") or entries.get(
            member if owner == "model" else "", []
        )
    if re.fullmatch("[a-z]+", text):  # such as pairs or draws, which are mostly arguments
        found = [x for x in found if x in (f"hhtrans.{text}", f"hhtrans.validation.{text}")]
    return found[0] if len(found) == 1 else None


def _link_prose(app: Sphinx, tree: nodes.document, page: str) -> None:
    unlinked = nodes.reference, nodes.title, addnodes.desc_signature, addnodes.download_reference
    for code in list(tree.findall(nodes.literal)):
        above = code.parent
        while above.parent and not isinstance(above, unlinked):
            above = above.parent
        if above is tree and (name := entry_for(code.astext(), _entries(app.env))):
            entry = app.env.domaindata["py"]["objects"][name]
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, [], name)
            code.parent.replace(code, link)
            link += code


def _link_rest_of_code(app: Sphinx, page: str, _: str, context: dict[str, Any], __: Any) -> None:
    """sphinx-codeautolink loses track of a model or a fit that comes from a chapter's function."""

    def linked(match: re.Match[str]) -> str:
        name = match[1] and entry_for(f"{match[1]}.{match[2]}", _entries(app.env))
        if not name:
            return match[0]
        entry = app.env.domaindata["py"]["objects"][name]
        address = f"{app.builder.get_relative_uri(page, entry.docname)}#{entry.node_id}"
        return f'<a href="{address}" title="{name}" class="sphinx-codeautolink-a">{match[0]}</a>'

    if "body" in context:
        context["body"] = _LINK_OR_MEMBER.sub(linked, context["body"])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-updated", _map_methods, priority=400)
    app.connect("doctree-resolved", _link_prose)
    app.connect("html-page-context", _link_rest_of_code, priority=600)
    return {"parallel_read_safe": True}
