"""The text of a hypothesis is parsed, and never evaluated."""

import numpy as np
import pytest

from arviz_evidence import EvidenceError
from arviz_evidence.hypotheses.names import Names
from arviz_evidence.hypotheses.restriction import Region
from arviz_evidence.hypotheses.syntax import parse

NAMES = Names(
    {
        "delta": (),
        "mu": (("a", "b", "c"),),
        "w": (("0", "1"), ("new york", "x, y")),
        "1|subject": (("s1", "s2"),),
        "1|subject_sigma": (),
        "C(dose)[high]": (),
        "body mass": (),
        "a-b": (),
        "note": (),
        "g": (("mid", "high"),),
        "z:g": (("mid", "high"),),
        "g:h": (("mid, v", "high, v"),),
        "slope": (),
    },
    aliases={"x": "slope"},
    reference_levels={"g": "low"},
    scales={"1|subject": "1|subject_sigma"},
)
INF = np.inf


def pieces(text):
    region = Region.of_reals(parse(text, NAMES))
    return [list(zip(x.labels, x.lower, x.upper, strict=True)) for x in region.pieces]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("delta = 0", [("delta", 0, 0)]),
        ("0 == 2 * delta - 1", [("delta", 0.5, 0.5)]),
        ("-0.1 < delta < 1e-1", [("delta", -0.1, 0.1)]),
        ("delta > 1 and delta \u2265 2", [("delta", 2, INF)]),
        ("mu[a] - mu[b] > 0.5", [("mu[a] - mu[b]", 0.5, INF)]),
        ("(mu[a] + mu[b]) / 2 > 1", [("mu[a] + mu[b]", 2, INF)]),
        ("mu = 0", [(f"mu[{label}]", 0, 0) for label in "abc"]),
        ("mu = [1, 2, 3]", [(f"mu[{label}]", i + 1, i + 1) for i, label in enumerate("abc")]),
        ("w[1, new york] < 0", [("w[1, new york]", -INF, 0)]),
        ("w[0, x, y] = 0", [("w[0, x, y]", 0, 0)]),
        ("1|subject_sigma = 0", [("1|subject_sigma", 0, 0)]),
        ("C(dose)[high] > 0", [("C(dose)[high]", 0, INF)]),
        ("body mass>0", [("body mass", 0, INF)]),
        ("a-b < 1", [("a-b", -INF, 1)]),
        ("note < 1", [("note", -INF, 1)]),
        ("abs(delta) < 0.1", [("delta", -0.1, 0.1)]),
        ("|delta - 1| < 2", [("delta", -1, 3)]),
        ("not (delta < -1 or delta > 1)", [("delta", -1, 1)]),
        ("np.exp(delta) = 1", [("delta", 0, 0)]),
        ("log(delta) < 0", [("delta", 0, 1)]),
        ("sqrt(delta) > 3", [("delta", 9, INF)]),
        ("delta ** 2 < 4", [("delta", -2, 2)]),
        ("delta > -2 ^ 2", [("delta", -4, INF)]),
        ("delta > log(1)", [("delta", 0, INF)]),
        ("delta * note > 2", [("delta * note", 2, INF)]),
        ("delta / (1 + note) = 2", [("delta / (note + 1)", 2, 2)]),
        ("(1 | subject) = 0", [("1|subject_sigma", 0, 0)]),
        ("1|subject[s1] > 0", [("1|subject[s1]", 0, INF)]),
        ("g[low] < g[mid]", [("g[mid]", 0, INF)]),
        ("g:z[high] > 0", [("z:g[high]", 0, INF)]),
        ("h:g[v, mid] > 0", [("g:h[mid, v]", 0, INF)]),
        ("x > 0", [("slope", 0, INF)]),
    ],
)
def test_what_a_text_means(text, expected):
    assert pieces(text) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "abs(delta) > 1",
        "delta > 0 or note > 0.5 or delta + note < -1",
        "delta * note < 0 and not abs(mu[a]) < 0.5",
        "delta / note > 2 || exp(delta) < 0.5",
        "not (mu[a] < mu[b] < mu[c])",
        "log(delta - note) < 0 or (sqrt(note) > 1 and delta ^ 2 > 1)",
        "abs(mu) > 0.3",
        "abs(abs(delta) - 1) > 0.2 & exp(note) > -1",
    ],
)
def test_the_pieces_cover_the_statement_once(text):
    rng = np.random.default_rng(0)
    values = {"delta": rng.normal(size=2000), "note": rng.normal(size=2000)}
    values["mu"] = rng.normal(size=(2000, 3))
    statement = parse(text, NAMES)
    covered = sum(piece.test(values) for piece in Region.of_reals(statement).pieces)
    assert 0 < covered.mean() < 1
    np.testing.assert_array_equal(covered, statement.holds(values))


def test_an_order_keeps_only_the_comparisons_that_bind():
    (piece,) = pieces("mu[a] < mu[b] < mu[c] and mu[a] < mu[c]")
    assert len(piece) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("detla = 0", "delta"),
        ("abs(detla) < 1", "Unknown name 'detla'"),
        ("mu[d] = 0", r"mu\[a\]"),
        ("delta[0] = 0", "single number"),
        ("delta", "'delta = 0' or 'delta > 0'"),
        ("1 < 2", "involve a parameter"),
        ("g[low] = 0", r"'g\[mid\] = g\[low\]'"),
        ("tanh(delta) > 0", "The functions are abs"),
        ("2 delta > 0", r"2 \* a"),
        ("delta = 0, note = 0", "pass a list"),
        ("(delta > 0 or note > 0", r"Expected '\)'"),
        ("delta != 0", "change the sign"),
        ("delta = 0 or note = 0", "compare"),
        ("delta > log(-1)", "not a number"),
        ("1 < delta < 0", "No value satisfies"),
        ("abs(delta) < -1", "No value satisfies"),
        ("delta = 0 and delta = 1", "No value satisfies"),
        ("mu[a] < mu[b] < mu[c] < mu[a]", "No value satisfies"),
        ("(" * 500 + "delta" + ")" * 500 + " > 0", "too deeply"),
        ("not " * 500 + "delta > 0", "too deeply"),
    ],
)
def test_a_text_that_cannot_be_read_or_cannot_hold(text, cause):
    with pytest.raises(EvidenceError, match=cause):
        pieces(text)


def test_code_is_not_run(tmp_path):
    with pytest.raises(EvidenceError):
        pieces(f"delta > open({str(tmp_path / 'made')!r}, 'w')")
    assert not (tmp_path / "made").exists()
