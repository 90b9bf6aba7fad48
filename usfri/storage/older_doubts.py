"""Doubts as archives store them. Version 2 stored no kind, so that is derived from the fix or the opening words."""

from collections.abc import Mapping

from usfri.runtime.doubt import Doubt, Kind

KIND_BY_OPENING: dict[str, Kind] = {
    "The echoes are out of focus": "timing",
    "Autofocus:": "timing",
    "The ratio leaves": "coding",
}
KIND_BY_FIX: dict[str, Kind] = {
    "receive_elements": "wiring",
    "angles": "transmits",
    "time_zero": "transmits",
    "start_time": "transmits",
    "q_sign": "sample_type",
    "dtype": "sample_type",
    "samples": "samples",
}


def stored_doubt(text: str, fix: Mapping[str, str], kind: Kind | None = None) -> Doubt:
    """The doubt that one entry of an archive's ``doubts`` stands for."""
    derived: list[Kind] = [each for opening, each in KIND_BY_OPENING.items() if text.startswith(opening)]
    derived += [each for name, each in KIND_BY_FIX.items() if name in fix]
    return Doubt(text, fix, kind=kind or (derived[0] if derived else "other"))
