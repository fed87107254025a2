from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dslprice.reporting.summary.figures import bound, supported


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.43996049, 2.2e-6, "1.439960"),
        (1.43996049, 9.2e-6, "1.43996"),
        (12345.678, 30, "12350"),
        (-3e-9, 1e-4, "0.0000"),
        (3.14159e-25, 2e-28, "3.142e-25"),
        (1e-30, 1e-14, "0"),
        (1.23456e20, 4e17, "1.235e+20"),
        (0.1 + 0.2, 0.0, "0.3"),
        (-0.0, 0.0, "0"),
        (float("nan"), 1e-6, "not finite"),
        (1.7976e308, 1e307, "1.7976e+308"),
        (5.972479123, None, "5.972479"),
    ],
)
def test_a_value_is_shown_to_the_place_of_its_error(value, error, text):
    assert supported(value, error) == text


@settings(derandomize=True, database=None)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_the_bound_shown_is_a_bound_and_the_digits_shown_are_the_values(value, error):
    shown = float(bound(error).removeprefix("±"))
    assert error * (1 - 1e-9) <= shown <= 2 * error
    text = supported(value, error)
    assert abs(float(text) - value) <= max(shown / 2, 1e-14 * abs(value)) * (1 + 1e-9)
    assert "." not in text or 10.0 ** Decimal(text).as_tuple().exponent > shown / 10
