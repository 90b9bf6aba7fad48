import pytest

from usfri.storage.older_doubts import stored_doubt


@pytest.mark.parametrize(
    ("text", "fix", "kind"),
    [
        ("The echoes are out of focus, so the positions are wrong.", {"start_time": "6 us"}, "timing"),
        ("The transmits disagree on where the echoes are.", {"start_time": "6 us"}, "transmits"),
        ("Some channels hear more like distant ones.", {"receive_elements": "63:-1:-1"}, "wiring"),
        ("A trace holds at least 9 clear echoes.", {"samples": "auto"}, "samples"),
        ("The ratio leaves 1.2 bits for each sample.", {}, "coding"),
        ("A doubt of the user's own.", {}, "other"),
    ],
)
def test_a_doubt_stored_without_its_kind_gets_one(text, fix, kind):
    assert stored_doubt(text, fix).kind == kind
