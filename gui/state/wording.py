"""Messages that name the command line's flags, reworded to name the viewer's controls."""

import re

from io_formats import KEYS

# Each flag's control. The keys of a description that are not listed here are in the form of acquisition values.
CONTROLS = {
    "keep": "What is kept",
    "ratio": "Ratio",
    "samples": "Samples a trace",
    "depth": "Depth window",
    "frames": "the Frame slider",
    "front_end": "Advanced > Front end",
    "count": "Advanced > Count",
    "transmits": "Advanced > Transmits",
    "sound_speed": "Advanced > Sound speed",
    "f_number": "Advanced > f-number",
    "autofocus": "Advanced > Autofocus",
    "recording": "File > Pair the archive with its recording",
    "clutter": "Clutter filter",
    "ensemble": "Length",
}
# A flag, and its value if one follows: quoted text, something with a digit, or one of the flags' own words.
FLAG = re.compile(
    r'(?<![\w-])--([a-z][a-z-]*)(?: (?:"([^"]*)"|'
    r"([-+]?[0-9](?:[\w.:/+-]*[\w:])?|(?:auto|band|off|coherent|envelope|paper|image|signal|reflectors)\b)))?"
)
ADVICE = re.compile(r"\b([Aa]dd|[Gg]ive|[Uu]se|[Tt]ry|[Pp]ass) (--.*?)(?: and run again)?(?=[.,;](?: |$)| to | or |$)")


def in_controls(text: str) -> str:
    """Such as "Set Samples a trace to 65." for "Add --samples 65 and run again."."""
    text = text.replace(", or add --overwrite to replace it", "")  # the viewer never replaces anybody's data
    return FLAG.sub(_named, ADVICE.sub(_advised, text))


def keys_named(text: str) -> list[str]:
    """The keys of a description whose flags ``text`` names."""
    return [name for flag in FLAG.finditer(text) if (name := flag[1].replace("-", "_")) in KEYS]


def _advised(advice: re.Match[str]) -> str:
    flags = list(FLAG.finditer(advice[2]))
    if not flags or not all(_control(flag) for flag in flags):
        return advice[0]
    steps = ", and ".join(map(_step, flags)) + advice[2][flags[-1].end() :]
    return steps[0].upper() + steps[1:] if advice[1][0].isupper() else steps


def _step(flag: re.Match[str]) -> str:
    if value := flag[2] or flag[3]:
        return f"set {_control(flag)} to {value}"
    return f"{'turn on' if flag[1] == 'autofocus' else 'use'} {_control(flag)}"


def _named(flag: re.Match[str]) -> str:
    if not (control := _control(flag)):
        return flag[0]
    return f"{control} at {value}" if (value := flag[2] or flag[3]) else control


def _control(flag: re.Match[str]) -> str | None:
    name = flag[1].replace("-", "_")
    if name in KEYS and name not in CONTROLS:
        return f"File > Acquisition values > {name.replace('_', ' ').capitalize()}"
    return CONTROLS.get(name)
