"""A rule that follows an accidental order of levels says so."""

import pytest

from tests.builders import cell_study, cells

RISING = {"kind": "monotone", "factor": "Age", "direction": "increasing"}
JUMP = {"kind": "max_jump", "factor": "Age", "max": 0.2}
WORDS = ["young", "adult", "middle", "old"]


def warnings(labels, rule, settings):
    frame = cells()
    frame["Age"] = frame["Age"].map(dict(zip("1234", labels, strict=True)))
    result = cell_study("closest", [rule], {"Age": settings}).run(frame)
    return [warning for warning in result.warnings if warning.startswith(rule["kind"])]


@pytest.mark.parametrize("rule", [RISING, JUMP])
@pytest.mark.parametrize(
    ("labels", "settings", "words"),
    [
        (WORDS, {}, "alphabet: adult, middle, old, young"),
        ([20, 30, 40, None], {"breaks": [25, 35]}, 'to come after ">=35"'),
    ],
)
def test_an_accidental_order_is_named(labels, settings, words, rule):
    (warning,) = warnings(labels, rule, settings)
    assert words in warning


@pytest.mark.parametrize(
    ("labels", "settings", "rule"),
    [
        (WORDS, {"order": WORDS}, RISING),
        ([1, 2, 3, None], {}, RISING | {"levels": [1, 2, 3]}),
        (["A", "B", "C", "D"], {}, JUMP),
        (["Class 1", "Class 2", "Class 9", "Class 10"], {}, JUMP),
        ([1, 2, 3, 4], {"breaks": [2, 3, 4], "groups": {"young": ["<2", "[2,3)"]}}, RISING),
    ],
)
def test_an_order_that_is_meant_gets_no_warning(labels, settings, rule):
    assert warnings(labels, rule, settings) == []
