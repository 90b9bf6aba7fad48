"""The command line that gives the numbers on screen."""

import os
import re
import shlex
from pathlib import Path

from gui.computing.messages import Result
from usfri.detection.scatterer_map import DEFAULT_FALSE_ALARM


def command_for(result: Result) -> str:
    """``usfri compare``, or ``usfri locate`` for an archive by itself. A phantom is simulated first."""
    query, facts = result.query, result.facts
    source, settings = query.source, query.settings
    file = source.path or Path(f"{source.phantom}.uff")
    options = {
        "recording": source.recording,
        "describe": source.describe,
        **{key.replace("_", "-"): text for key, text in source.overrides},
        "keep": settings.keep,
        "ratio": settings.ratio and f"{settings.ratio:g}",
        "samples": settings.samples,
        "front-end": settings.front_end,
        "weights": settings.weights,
        "depth": settings.depth and ":".join("" if end is None else f"{end * 1e3:.10g}" for end in settings.depth),
        "transmits": settings.transmits,
        "frames": query.frame if query.frame or len(facts.frames) > 1 else None,
        "count": query.count,
        "false-alarm": None if query.false_alarm == DEFAULT_FALSE_ALARM else query.false_alarm,
        "y": f"{query.y * 1e3:.10g}" if query.y is not None and facts.full_rate else None,
        "f-number": query.f_number if facts.full_rate else None,
    }
    verb, output = ("compare", "comparison.html") if facts.full_rate else ("locate", "map.csv")
    words = [str(word) for name, value in options.items() if value is not None for word in (f"--{name}", value)]
    words += ["--autofocus"] * settings.autofocus
    commands = [["usfri", "simulate", source.phantom, "-o", str(file)]] if source.phantom else []
    commands.append(["usfri", verb, str(file), *words, "-o", output])
    return for_windows(commands) if os.name == "nt" else " && ".join(map(shlex.join, commands))


def for_windows(commands: list[list[str]]) -> str:
    """For both cmd and PowerShell, which has no && before version 7, and reads brackets and commas itself."""
    quoted = ((word if re.fullmatch(r"[\w./:\\-]+", word) else f'"{word}"' for word in each) for each in commands)
    return "\n".join(map(" ".join, quoted))
