"""The imports are those that the architecture page gives."""

import ast
import re
from collections import Counter, defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "arviz_evidence").rglob("*.py"))
ROW = re.compile(r"^\| `(\w+)` \|[^|]*\|([^|]*)\|([^|]*)\|$", re.MULTILINE)
LIBRARIES = {"arviz": "ArviZ", "xarray": "xarray", "pymc": "PyMC", "pytensor": "PyMC"}
LIBRARIES |= {"jax": "NumPyro", "numpyro": "NumPyro"}
# Any part may use these, so the page does not repeat them.
BASE = {"common", "density", "errors", "findings", "options", "sample", "version"}


def imports():
    """Return the parts and the libraries that each part of the package imports."""
    found = defaultdict(set)
    for path in SOURCES:
        part = path.relative_to(ROOT / "arviz_evidence").parts[0].removesuffix(".py")
        found[part] |= set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    first, second, *_ = f"{prefix}{alias.name}.".split(".")
                    ours = first == "arviz_evidence"
                    found[part].add(second if ours else LIBRARIES.get(first.partition("_")[0]))
    return {part: used - {part, None} for part, used in found.items() if not part.startswith("_")}


def test_the_architecture_page_matches_the_imports():
    rows = ROW.findall((ROOT / "docs" / "architecture.md").read_text())
    stated = {part: set(re.findall(r"\w+", f"{ours} {others}")) for part, ours, others in rows}
    found = imports()
    assert stated == {part: used - BASE for part, used in found.items()}
    order = list(stated)
    for part, used in found.items():
        assert not used & set(order[: order.index(part)]), f"{part} imports from above itself"


def test_a_file_name_means_one_thing():
    names = Counter(path.name for path in SOURCES)
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]
