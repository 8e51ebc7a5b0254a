"""The manual lists every flag once, with its cause and its remedy."""

import ast
import re
from pathlib import Path

from arviz_evidence.findings import UNRECORDED, note, problem

ROOT = Path(__file__).parents[2]
ROW = re.compile(r"^\| `(\w+)` \| ([^|]+) \| ([^|]+) \|$", re.MULTILINE)


def codes_in_the_source():
    """Gather the text that is given to any `flag`: as an argument, a default or a value."""
    paths = (ROOT / "arviz_evidence").rglob("*.py")
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    values, places = [], {}
    for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
        names = [argument.arg for argument in function.args.args]
        if "flag" in names:
            places[function.name] = names.index("flag")
            defaults = dict(zip(names[::-1], function.args.defaults[::-1], strict=False))
            values.append(defaults.get("flag"))
    for node in nodes:
        if isinstance(node, ast.Call):
            place = places.get(ast.unparse(node.func), len(node.args))
            values += node.args[place : place + 1]
            values += [keyword.value for keyword in node.keywords if keyword.arg == "flag"]
        elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "flag":
            values.append(node.value)
    values += [x for v in values if isinstance(v, ast.IfExp) for x in (v.body, v.orelse)]
    return {value.value for value in values if isinstance(value, ast.Constant)}


def test_the_manual_lists_each_code_once():
    listed = [code for code, _, _ in ROW.findall((ROOT / "docs" / "diagnostics.md").read_text())]
    assert set(listed) == codes_in_the_source() | {UNRECORDED, "no_error"}
    assert len(listed) == len(set(listed))


def test_codes_keep_their_order_and_stand_once():
    found = problem("A.", flag="funnel") + note("B.") + problem("C.", flag="divergences")
    assert (found + problem("D.", flag="funnel")).flags == ("funnel", "divergences")
