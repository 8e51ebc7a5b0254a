"""The manual lists every flag once, with its cause and its remedy."""

import ast
import re
from pathlib import Path

from arviz_evidence.findings import UNRECORDED, note, problem

ROOT = Path(__file__).parents[2]
ROW = re.compile(r"^\| `(\w+)` \| ([^|]+) \| ([^|]+) \|$", re.MULTILINE)


def codes_in_the_source():
    """Gather the text that is passed as `flag`, or is the default or the value of a `flag`."""
    values = []
    for path in (ROOT / "arviz_evidence").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if (isinstance(node, ast.keyword) and node.arg == "flag") or (
                isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "flag"
            ):
                values.append(node.value)
            elif isinstance(node, ast.arguments):
                defaults = zip(reversed(node.args), reversed(node.defaults), strict=False)
                values += [default for name, default in defaults if name.arg == "flag"]
    choices = [[v.body, v.orelse] if isinstance(v, ast.IfExp) else [v] for v in values]
    return {n.value for nodes in choices for n in nodes if isinstance(n, ast.Constant) and n.value}


def test_the_manual_lists_each_code_once():
    listed = [code for code, _, _ in ROW.findall((ROOT / "docs" / "diagnostics.md").read_text())]
    assert sorted(listed) == sorted(codes_in_the_source() | {UNRECORDED, "no_error"})


def test_codes_keep_their_order_and_stand_once():
    found = problem("A.", flag="funnel") + note("B.") + problem("C.", flag="divergences")
    assert (found + problem("D.", flag="funnel")).flags == ("funnel", "divergences")
