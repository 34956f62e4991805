"""Every message in the source that advises an option."""

import ast
import re

from cpcscreen.engine.planning.options import Options
from cpcscreen.storage.read_options import ReadOptions
from tests.shared_data import ROOT

_NAMES = "|".join([*Options.model_fields, *ReadOptions.model_fields, "{}"])
_ADVICE = re.compile(
    rf"(?i:set|give|name|in|use|with|add|keep|drop|check|out|its)\b[^.]*(`({_NAMES})`|\b(method|transform|ties|missing)=)"
)


def _texts(node):
    """With {} for what is filled in. Docstrings and the descriptions of fields are no messages."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            if not (isinstance(child, ast.keyword) and child.arg in ("description", "help")):
                yield from _texts(child)


def advice_in(folder):
    texts = (text for path in sorted((ROOT / folder).rglob("*.py")) for text in _texts(ast.parse(path.read_text())))
    return [text for text in texts if _ADVICE.search(text)]
