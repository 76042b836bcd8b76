"""A Sphinx extension that picks the members on each class's page, and links names to the pages."""

import inspect
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.ext.autosummary import import_by_name

MODULES = ["gpusketch", *(f"gpusketch.{n}" for n in ("datasketches", "typing", "sklearn", "torch"))]
FIRST = ["from_error", "update", "fit", "transform", "forward"]
COMMON = ["merge", "subtract", "clear", "copy", "to", "save", "to_bytes"]
SPECIAL = ["__call__", "__getitem__"]


def _is_ours(cls, name):
    """Whether gpusketch defines this member, and not scikit-learn, PyTorch or Python."""
    owner = next((base for base in cls.__mro__ if name in vars(base)), object)
    is_added_by_sklearn = re.fullmatch(r"set_\w+_request", name)
    return owner.__module__.startswith("gpusketch") and not is_added_by_sklearn


def members_of(class_name):
    """A class's public members, inherited ones included, under headings and in reading order."""
    cls = import_by_name(class_name)[1]
    if issubclass(cls, tuple):  # its docstring lists the fields
        return {}
    names = [n for n in dir(cls) if (n[0] != "_" or n in SPECIAL) and _is_ours(cls, n)]
    methods = [n for n in names if inspect.isroutine(getattr(cls, n))]
    own = [n for n in FIRST if n in methods] + [n for n in methods if n not in FIRST + COMMON]
    return {
        "methods": own + [n for n in COMMON if n in methods],
        "properties": [n for n in names if isinstance(getattr(cls, n), property)],
        "constants": [
            n for n in names if n not in methods and not isinstance(getattr(cls, n), property)
        ],
    }


def _add_template_helpers(app, config):
    config.autosummary_context["members_of"] = members_of


def _escape_bars(app, what, name, obj, options, lines):
    """In a docstring's prose, |x| is an absolute value, and not one of reST's substitutions."""
    is_example = False
    for i, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example:
            lines[i] = re.sub(r"(`+).*?\1|\|", lambda m: m[0] if m[1] else r"\|", line)


def _link_names_in_markdown(app, doctree):
    """Make `KLL`, `KLL.rank` or `gs.load` a link on the site, while it stays plain Markdown."""
    if app.env.doc2path(app.env.docname).suffix != ".md":
        return
    for code in list(doctree.findall(nodes.literal)):
        if isinstance(code.parent, nodes.paragraph):
            target = code.astext().partition("(")[0]
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def _find_public_name(app, env, node, content):
    """Look for a name in each public module. A bare lower-case word is more often a parameter."""
    if node.get("refdomain") != "py":
        return None
    target = re.sub(r"^gs\.", "gpusketch.", node["reftarget"])
    candidates = [target]
    if target[:1].isupper() or "_" in target:
        candidates += [f"{module}.{target}" for module in MODULES]
    python = env.get_domain("py")
    for name in candidates:
        if name in python.objects:
            page = node.get("refdoc", env.docname)
            return python.resolve_xref(env, page, app.builder, "obj", name, node, content)
    return None


def setup(app):
    app.connect("config-inited", _add_template_helpers)
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("doctree-read", _link_names_in_markdown)
    app.connect("missing-reference", _find_public_name)
    return {"parallel_read_safe": True}
