"""The command line that gives the numbers on screen."""

import os
import re
import shlex
from pathlib import Path

from gui.computing.messages import Result
from gui.view import Query, View
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM


def command_for(result: Result, view: View) -> str:
    """``compare``, ``doppler`` or ``track``; or ``locate`` for an archive alone. A phantom is simulated first."""
    source, settings = result.query.source, result.query.settings
    file = source.path or Path(f"{source.phantom}.uff")
    verb, output, own = _of_b_mode(result) if view.mode == "b-mode" else _of_motion(result, view)
    options = {
        "recording": source.recording,
        "describe": source.describe,
        **{key.replace("_", "-"): text for key, text in source.overrides},
        "depth": settings.depth and ":".join("" if end is None else _in_mm(end) for end in settings.depth),
        **own,
    }
    words = [str(word) for name, value in options.items() if value is not None for word in (f"--{name}", value)]
    words += ["--autofocus"] * (settings.autofocus and verb != "track")
    commands = [["usfri", "simulate", source.phantom, "-o", str(file)]] if source.phantom else []
    commands.append(["usfri", verb, str(file), *words, "-o", output])
    return for_windows(commands) if os.name == "nt" else " && ".join(map(shlex.join, commands))


def _of_b_mode(result: Result) -> tuple[str, str, dict[str, object]]:
    """The command, its output and its own options."""
    query, settings, facts = result.query, result.query.settings, result.facts
    options: dict[str, object] = {
        "keep": settings.keep,
        "ratio": settings.ratio and f"{settings.ratio:g}",
        "samples": settings.samples,
        "front-end": settings.front_end,
        "weights": settings.weights,
        "transmits": settings.transmits,
        "frames": query.frame if query.frame or len(facts.frames) > 1 else None,
        "count": query.count,
        "false-alarm": None if query.false_alarm == DEFAULT_FALSE_ALARM else query.false_alarm,
    }
    if not facts.full_rate:
        return "locate", "map.csv", options
    return "compare", "comparison.html", options | _of_picture(query)


def _of_motion(result: Result, view: View) -> tuple[str, str, dict[str, object]]:
    settings, flow = result.query.settings, view.flow
    options: dict[str, object] = {"frames": settings.frames}
    if view.mode == "vessels":
        return "track", "tracks", options
    options |= {"transmits": settings.transmits, "clutter": flow.clutter, "ensemble": flow.length}
    options |= {"gate": flow.gate and ",".join(map(_in_mm, flow.gate))}
    return "doppler", "flow.html", options | _of_picture(result.query)


def _of_picture(query: Query) -> dict[str, object]:
    return {"y": None if query.y is None else _in_mm(query.y), "f-number": query.f_number}


def _in_mm(metres: float) -> str:
    return f"{metres * 1e3:.10g}"


def for_windows(commands: list[list[str]]) -> str:
    """For both cmd and PowerShell, which has no && before version 7, and reads brackets and commas itself."""
    quoted = ((word if re.fullmatch(r"[\w./:\\-]+", word) else f'"{word}"' for word in each) for each in commands)
    return "\n".join(map(" ".join, quoted))
