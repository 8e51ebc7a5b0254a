"""The text of a hypothesis is parsed, and never evaluated."""

import numpy as np
import pytest

from arviz_evidence import EvidenceError
from arviz_evidence.hypotheses.restriction import limits_of
from arviz_evidence.hypotheses.syntax import parse

TICKS = {
    "delta": (),
    "mu": (("a", "b", "c"),),
    "w": (("0", "1"), ("new york", "x, y")),
    "1|subject_sigma": (),
    "C(dose)[high]": (),
    "body mass": (),
    "a-b": (),
}


def read(text):
    limits = limits_of(parse(text, TICKS))
    return list(zip(limits.labels(TICKS), limits.lower, limits.upper, strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("delta = 0", [("delta", 0, 0)]),
        ("0 == 2 * delta - 1", [("delta", 0.5, 0.5)]),
        ("-0.1 < delta < 1e-1", [("delta", -0.1, 0.1)]),
        ("delta > 1 and delta \u2265 2", [("delta", 2, np.inf)]),
        ("mu[a] - mu[b] > 0.5", [("mu[a] - mu[b]", 0.5, np.inf)]),
        ("mu = 0", [(f"mu[{label}]", 0, 0) for label in "abc"]),
        ("mu = [1, 2, 3]", [(f"mu[{label}]", i + 1, i + 1) for i, label in enumerate("abc")]),
        ("w[1, new york] < 0", [("w[1, new york]", -np.inf, 0)]),
        ("w[0, x, y] = 0", [("w[0, x, y]", 0, 0)]),
        ("1|subject_sigma = 0", [("1|subject_sigma", 0, 0)]),
        ("C(dose)[high] > 0", [("C(dose)[high]", 0, np.inf)]),
        ("body mass>0", [("body mass", 0, np.inf)]),
        ("a-b < 1", [("a-b", -np.inf, 1)]),
    ],
)
def test_what_a_text_means(text, expected):
    assert read(text) == expected


def test_an_order_keeps_only_the_comparisons_that_bind():
    assert len(read("mu[a] < mu[b] < mu[c] and mu[a] < mu[c]")) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("detla = 0", "delta"),
        ("mu[d] = 0", r"mu\[a\]"),
        ("delta[0] = 0", "single number"),
        ("delta", "=, < or >"),
        ("1 < 2", "involve a parameter"),
        ("delta * mu[a] > 0", "Deterministic"),
        ("1 < delta < 0", "No value satisfies"),
        ("delta = 0 and delta = 1", "No value satisfies"),
        ("mu[a] < mu[b] < mu[c] < mu[a]", "No value satisfies"),
        ("(" * 500 + "delta" + ")" * 500 + " > 0", "too deeply"),
    ],
)
def test_a_text_that_cannot_be_read_or_cannot_hold(text, cause):
    with pytest.raises(EvidenceError, match=cause):
        read(text)


def test_code_is_not_run(tmp_path):
    with pytest.raises(EvidenceError):
        read(f"delta > open({str(tmp_path / 'made')!r}, 'w')")
    assert not (tmp_path / "made").exists()
