import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcsig import InputError
from hpcsig.signals.expressions import Relations

A, B = np.array([0.5, 2.0, 3.0]), np.array([1.0, 1.0, 4.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 1e1*b", -(A**2) + 10 * B),
        (" a ** -b\n/ 2", A**-B / 2),
        ("log10(max(a, b)) % pi", np.log10(np.maximum(A, B)) % np.pi),
        ("arctan2(a, first)", np.arctan2(A, 2 * B)),
        ("9 ** 9 ** 9 ** 9 * a", np.inf),
    ],
)
def test_formulae(text, expected):
    relations = pickle.loads(pickle.dumps(Relations.parse("ab", {"first": "2 * b", "x": text}, [])))
    np.testing.assert_allclose(relations.values({"a": A, "b": B})["x"], expected)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["a < b"], [True, False, True]),
        (["1 < a <= b"], [False, False, True]),
        (["a < 1 or b > 2", "a > 0 and b < 2"], [True, False, False]),
        (["sqrt(a - b) >= 0"], [False, True, False]),
    ],
)
def test_conditions(texts, expected):
    assert Relations.parse("ab", {}, texts).hold({"a": A, "b": B}).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x') > 0", "not a known function"),
        ("a.real > 0", "not allowed"),
        ("[a for a in b] > 0", "not allowed"),
        ("a > 'b'", "not allowed"),
        ("aa > 0", "Did you mean 'a'"),
        ("a == b", "compares with"),
        ("a + b", "compares with"),
        ("max(a", "in quotes"),
        ("log(a, b) > 0", "one argument"),
        ("a > " + "9" * 400, "cannot be read"),
        ("-" * 150 + "a > 0", "too long"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Relations.parse("ab", {}, [text])


@given(st.lists(st.sampled_from([*"ab1.()-*/^<,\0é", "log", " or ", "lambda"])).map("".join))
def test_any_text_is_refused_or_gives_a_truth_value(text):
    try:
        relations = Relations.parse("ab", {}, [f"a < {text}"])
    except InputError:
        return
    assert relations.hold({"a": A, "b": B}).dtype == bool


def test_the_longest_formula_can_be_sent_and_evaluated():
    relations = pickle.loads(pickle.dumps(Relations.parse("a", {"x": "-" * 119 + "a"}, [])))
    assert relations.values({"a": 1.0})["x"] == -1
