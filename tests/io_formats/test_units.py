import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from io_formats import InputError
from io_formats.units import format_quantity, parse_quantity

UNITS = st.sampled_from(["Hz", "s", "m", "m/s", "rad", "dB", ""])


@pytest.mark.parametrize(
    ("texts", "unit", "value"),
    [
        (
            ["40MHz", "40 mhz", " 40\u00a0MHZ ", "40 MS/s", "4e7", "4E+07 Hz", "40,000,000 Hz", "40 000 kHz", 40e6],
            "Hz",
            4e7,
        ),
        (["5,208 MHz", "5.208 MHz"], "Hz", 5.208e6),
        (["0,3 mm", ".3mm", "300 µm", "300 μm", "300 um", "0.03 cm"], "m", 0.3e-3),
        (["−2 µs", "-2us", "-2000 ns"], "s", -2e-6),
        (["1540 m/s", "1,540 m/s", "1 540 m / s", "1'540", "1.54 mm/µs", "1,54 km/s", 1540], "m/s", 1540),
        (["90°", "90 deg", "90º"], "rad", math.pi / 2),
    ],
)
def test_spellings_give_exactly_the_same_value(texts, unit, value):
    assert {parse_quantity(text, unit) for text in texts} == {value}


@pytest.mark.parametrize("value", ["40 mm", "fast", "", "1.2.3 MHz", "20,832 kHz", "4 0 MHz", True, [1], math.nan])
def test_what_is_no_frequency_is_refused_by_name(value):
    with pytest.raises(InputError, match="the_key"):
        parse_quantity(value, "Hz", name="the_key")


def test_a_bare_number_can_have_another_unit():
    assert [parse_quantity(value, "m", bare="mm") for value in (15, "15", "1.5 cm")] == [0.015] * 3


@settings(derandomize=True)
@given(st.floats(1e-12, 1e12), UNITS)
def test_formatted_values_are_read_back(value, unit):
    assert parse_quantity(format_quantity(value, unit, digits=15), unit) == pytest.approx(value, rel=1e-13)


@settings(derandomize=True)
@given(st.text("0123456789.,e-+ 'µmsHz/inf²٣"), UNITS)
def test_any_text_is_a_number_or_our_error(text, unit):
    try:
        assert not math.isnan(parse_quantity(text, unit))
    except InputError as error:
        assert repr(text) in str(error)
