"""Real back ends, and the arguments shared with arviz-plots."""

import html
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from arviz_base.labels import MapLabeller
from arviz_plots import PlotCollection
from bokeh.models import PlainText
from numpy.testing import assert_allclose

import arviz_evidence as az_evidence
from tests.plots.conftest import normal_fit, shifted
from tests.plots.marks import BACKENDS, PLOTS, draw, items, mark, panels, rendered, setting

AWKWARD = ["$x^2$", "a_b", "<b>hi</b> &amp;", r"$$\q$$"]
# For each plot, a line: its visual, panel and item.
LINES = {
    "plot_evidence": ("interval", None, {"method": "nla"}),
    "plot_lebesgue": ("upper_sum", "nla_integral", {}),
    "plot_threshold": ("curve", "kept", {"method": "nla_classic"}),
    "plot_convergence": ("chain", "nla", {"chain": 1}),
    "plot_resamples": ("estimate", "nla", {}),
    "plot_reference": ("perfect_fit", "density", {}),
    "plot_compare": ("interval", None, {"model": "near"}),
    "plot_prior_sensitivity": ("curve", None, {}),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", LINES)
def test_every_back_end_draws_the_same_numbers(computed, name, backend):
    visual, panel, item = LINES[name]
    faceted = name in ("plot_convergence", "plot_resamples")
    options = {"method": ["nla", "bridge", "harmonic_mean"]} if faceted else {}
    plot = draw(name, computed(name), backend, **options)
    line = mark(plot, visual, panel, **item)
    if backend == "matplotlib":
        assert line.figure is plot.viz["figure"].item()
        drawn = line.get_data()
    else:
        data = line.data_source.data if backend == "bokeh" else line
        drawn = data["x"], data["y"]
    recorded = draw(name, computed(name), **options)
    expected = mark(recorded, visual, panel, **item)
    assert_allclose(drawn, (expected["x"], expected["y"]))
    assert mark(recorded, "legend")["labels"][-1] in rendered(plot)


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_back_end_draws_the_same_cells(result, backend):
    plot = draw("plot_tessellation", result, backend)
    cells, expected = mark(plot, "cells"), mark(draw("plot_tessellation", result), "cells")
    if backend == "matplotlib":
        upper, values = [path.vertices.max(axis=0) for path in cells.get_paths()], cells.get_array()
    elif backend == "plotly":
        upper, values = np.c_[cells.x + cells.width, cells.base + cells.y], cells.marker.color
    else:
        data = cells.data_source.data
        upper, values = np.c_[data["right"], data["top"]], data["value"]
    assert_allclose(np.array(upper, dtype=float), expected["upper"])
    assert_allclose(values, expected["values"])
    assert "median density" in rendered(plot)


@pytest.mark.parametrize("backend", BACKENDS)
def test_names_stay_literal(table, backend):
    rows = draw("plot_compare", table.set_axis(AWKWARD), backend)
    cells = draw("plot_tessellation", normal_fit(AWKWARD), backend, var_names="beta[$x^2$]")
    label = "beta[$x^2$] (unconstrained)"
    if backend == "matplotlib":
        for plot, texts in ((rows, AWKWARD), (cells, [label])):
            svg = html.unescape(rendered(plot))
            assert all(f">{text}</text>" in svg for text in texts)
        return
    if backend == "plotly":
        layouts = [plot.viz["figure"].item().layout for plot in (rows, cells)]
        texts = [*layouts[0].yaxis.ticktext, layouts[1].xaxis.title.text]
        assert not set("$<>") & set("".join(texts))
        shown = list(map(html.unescape, texts))
    else:
        ticks = mark(rows, "plot").yaxis[0].major_label_overrides
        texts = [*ticks.values(), mark(cells, "plot").xaxis[0].axis_label]
        assert all(isinstance(text, PlainText) for text in texts)
        shown = [text.text for text in texts]
    assert shown == [*AWKWARD, label]


@pytest.mark.parametrize("name", ["plot_evidence", "plot_resamples"])
def test_ticks_near_minus_a_million_are_whole_and_apart(result, name):
    plot = draw(name, shifted(result, -1e6), "matplotlib", method=["nla", "vta"])
    figure = plot.viz["figure"].item()
    figure.draw_without_rendering()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        ticks = [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
        written = [float(tick.get_text().replace("\N{MINUS SIGN}", "-")) for tick in ticks]
        assert len(ticks) >= 2
        assert_allclose(written, [tick.get_position()[0] for tick in ticks], rtol=1e-12)
        assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(ticks))


@pytest.mark.parametrize("name", PLOTS)
def test_every_visual_can_be_turned_off(computed, name):
    furniture = {"plot", "row_index", "col_index"}
    drawn = set(draw(name, computed(name)).viz.children) - furniture
    plot = draw(name, computed(name), visuals=dict.fromkeys(drawn, False))
    assert set(plot.viz.children) == furniture
    calls = {call["function"] for panel in panels(plot) for call in mark(plot, "plot", panel)}
    assert calls <= {"xlim", "ylim", "xticks", "yticks"}
    assert all(visual in getattr(az_evidence, name).__doc__ for visual in drawn)


def test_visuals_aes_and_layout_are_applied(result):
    visuals = {"pooled": {"color": "red"}, "xlabel": {"text": "step"}}
    layout = {"col_wrap": 1, "figure_kwargs": {"figsize": (4, 9)}}
    colours = {"aes": {"color": ["chain"]}, "color": ["green", "blue"]}
    plot = draw("plot_convergence", result, "matplotlib", visuals=visuals, **layout, **colours)
    assert mark(plot, "pooled", "nla").get_color() == "red"
    assert mark(plot, "chain", "nla", chain=1).get_color() == "blue"
    assert mark(plot, "plot", "nla").get_xlabel() == "step"
    assert mark(plot, "row_index", "vta") == 2
    assert tuple(plot.viz["figure"].item().get_size_inches()) == (4, 9)


def test_a_labeller_renames_methods_models_and_variables(result, table):
    coords = {"method": {"vta": "cells"}, "model": {"near": "second"}}
    labeller = MapLabeller(var_name_map={"beta": "slope", "mu": "mean"}, coord_map=coords)
    plot = draw("plot_evidence", result, labeller=labeller)
    assert "cells" in setting(plot, "evidence", "yticks")["labels"]
    plot = draw("plot_compare", table, labeller=labeller)
    assert setting(plot, "compare", "yticks")["labels"][1] == "second"
    plot = draw("plot_tessellation", result, labeller=labeller)
    names = [mark(plot, axis)["string"].split()[0] for axis in ("xlabel", "ylabel")]
    assert names == ["mean", "slope[age]"]


def test_plots_draw_into_a_given_collection(result):
    first = draw("plot_evidence", result, method="nla")
    second = az_evidence.plot_evidence(shifted(result, 1), method="nla", plot_collection=first)
    assert second is first
    points = [call["x"] for call in mark(first, "plot") if call["function"] == "scatter"]
    low, high = setting(first, "evidence", "xlim")["lims"]
    assert low < points[0] < points[1] < high
    with pytest.raises(az_evidence.EvidenceError, match="needs 2 panels"):
        az_evidence.plot_reference(result, plot_collection=first)

    own = xr.Dataset({"a": ("method", [0, 0])}, coords={"method": ["nla", "vta"]})
    grid = PlotCollection.wrap(own, cols=["method"], backend="none")
    az_evidence.plot_resamples(result, method=["nla", "vta"], plot_collection=grid)
    assert items(grid, "histogram") == ["nla", "vta"]
    assert mark(grid, "histogram", "vta", method="vta")["y"].sum() == 20
