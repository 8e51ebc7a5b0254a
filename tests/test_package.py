"""The package as a user gets it."""

import subprocess
import sys

import arviz_evidence as az_evidence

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
    assert heavy.isdisjoint(loaded)


def test_the_public_surface():
    plots = "evidence lebesgue tessellation threshold convergence resamples reference compare"
    functions = {"compute", "compute_from_arrays", "summary", "best", "compare", "bayes_factor"}
    functions |= {"prior_sensitivity", "plot_prior_sensitivity"}
    functions |= {f"plot_{name}" for name in plots.split()}
    assert set(az_evidence.__all__) == {
        "EvidenceError",
        "EvidenceWarning",
        "__version__",
        *functions,
    }
    assert all("Parameters" in getattr(az_evidence, name).__doc__ for name in functions)
