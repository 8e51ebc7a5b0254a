"""The plot of terms shows the table's numbers, on an axis of odds."""

import numpy as np
import pandas as pd
import pytest

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError

TABLE = pd.DataFrame(
    {
        "log_bf": [np.log(100), -1.2, 400.0, 0.5, np.nan],
        "log_bf_mcse": [0.01, 0.2, 0.01, 0.3, np.nan],
        "null": "",
        "reliable": [True, True, True, False, False],
    },
    index=["x", "$g:h$", "1|id", "<b>z</b>", "w"],
)


def test_marks_and_ticks_are_where_the_odds_are():
    plot = az_evidence.plot_terms(TABLE, backend="matplotlib")
    (axes,) = plot.viz["figure"].item().axes
    ticks = dict(
        zip((x.get_text() for x in axes.get_xticklabels()), axes.get_xticks(), strict=True)
    )
    marks = np.vstack([points.get_offsets() for points in axes.collections])
    assert [ticks["100 : 1"], 4] in marks.tolist()
    assert [-1.2, 3] in marks.tolist()
    words = {text.get_text() for text in axes.texts}
    assert {
        "100 : 1",
        "1 : 3.32",
        "5.2e+173 : 1",
        "1.65 : 1, unreliable",
        "no Bayes factor",
    } <= words
    assert axes.get_xlim()[1] < 20


@pytest.mark.parametrize("backend", ["plotly", "bokeh"])
def test_the_other_back_ends(backend):
    assert "estimate" in az_evidence.plot_terms(TABLE, backend=backend).viz


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [(TABLE, {"inclusion": True}, "inclusion=True"), (TABLE[:0], {}, "no terms"), ({}, {}, "dict")],
)
def test_what_cannot_be_plotted(table, options, cause):
    with pytest.raises(EvidenceError, match=cause):
        az_evidence.plot_terms(table, backend="none", **options)
