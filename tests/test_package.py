"""The package as a user gets it."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import arviz_evidence as az_evidence

ROOT = Path(__file__).parents[1]
LOADED = """
import sys
import arviz
before = set(sys.modules)
import arviz_evidence
print(*{name.partition(".")[0] for name in set(sys.modules) - before})
"""


def test_importing_loads_no_heavy_library_beyond_arviz():
    loaded = subprocess.check_output([sys.executable, "-c", LOADED], text=True).split()
    assert "arviz_evidence" in loaded
    heavy = {"pymc", "pytensor", "bambi", "matplotlib", "plotly", "bokeh", "distributed", "zarr"}
    heavy |= {"numpyro", "jax"}
    assert heavy.isdisjoint(loaded)


def test_every_library_that_the_package_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = [extras[name] for name in extras.keys() - {"test", "docs"}]
    declared = {
        re.match(r"[\w-]+", requirement)[0].replace("-", "_")
        for requirements in (project["dependencies"], *for_users)
        for requirement in requirements
    }
    imported = set()
    for path in (ROOT / "arviz_evidence").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    assert imported - sys.stdlib_module_names - declared == {"yaml"}
    assert "pyyaml" in declared


def test_the_public_surface():
    plots = "evidence lebesgue tessellation threshold convergence resamples reference compare"
    plots += " annealing hypothesis modes terms"
    functions = {"compute", "compute_from_arrays", "summary", "best", "compare", "bayes_factor"}
    functions |= {"prior_sensitivity", "plot_prior_sensitivity", "read_chains"}
    functions |= {"hypothesis", "inclusion", "average", "modes", "terms", "report"}
    functions |= {f"plot_{name}" for name in plots.split()}
    assert set(az_evidence.__all__) == {
        "EvidenceError",
        "EvidenceWarning",
        "__version__",
        *functions,
    }
    assert all("Parameters" in getattr(az_evidence, name).__doc__ for name in functions)


def test_the_version_is_the_same_everywhere():
    assert f"version: {az_evidence.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert az_evidence.__version__ in (ROOT / "docs" / "upgrading.md").read_text()
