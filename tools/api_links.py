"""A Sphinx extension that links names to their entries in the API.

sphinx-codeautolink does so in blocks of code, once it is told where each class's methods are
documented. It does not read prose, so names there are linked here.
"""

import functools
import re
from collections import defaultdict

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

# What the book calls each of these, in its code and its prose.
_OWNERS = {"ht": "hhtrans", "study": "Study", "model": "Model", "fit": "Fit"}
# On their own, these words are mostly an argument, a column or a tag.
_ORDINARY = {"estimates", "overall", "pairs", "people", "pin", "priors", "ratios", "study", "table"}
_NAME = re.compile(r"([\w.]+)(\(.*\))?", re.DOTALL)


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
    match = _NAME.fullmatch(text)
    if not match or text in _ORDINARY:
        return None
    owner, dot, rest = match[1].partition(".")
    found = entries.get(_OWNERS.get(owner, owner) + dot + rest if dot else owner, [])
    if not found and owner in ("model", "Hazard", "Digraph", "FinalSize", "DailyContact"):
        found = entries.get(f"Model.{rest}") or (entries.get(rest, []) if owner == "model" else [])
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


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-updated", _map_methods, priority=400)
    app.connect("doctree-resolved", _link_prose)
    return {"parallel_read_safe": True}
