"""usfri info"""

import json
from dataclasses import asdict, replace
from typing import Annotated, Any, cast

import typer

from io_formats import MissingValuesError, Recording
from io_formats.assembly.proposals import still_missing
from io_formats.description.keys import format_description
from usfri.console import options
from usfri.console.facts import archive_facts, part_facts, recording_facts
from usfri.console.facts_table import table_of
from usfri.console.terminal import say, voice, warn

MOST_ARRAYS_SHOWN = 25


@options.with_description
def command(
    file: options.File,
    described: options.Described,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with values in SI units.")] = False,
) -> None:
    """Show the probe, the sequence of firings and frames, and the time axis, and where each value came from.

    For a file that needs a description, list its arrays and print a description to fill in.
    """
    try:
        source = described.open(file)
    except MissingValuesError as error:
        say(json.dumps(_form_facts(error), indent=2) if as_json else _form(error, file.name))
        raise
    if isinstance(source, Recording):
        parts = (replace(described, overrides=described.overrides | {"part": name}).open(file) for name in source.parts)
        facts = recording_facts(source)
        facts["parts"] = [part_facts(cast(Recording, part)) for part in parts]
    else:
        facts = archive_facts(source)
    if as_json:
        say(json.dumps(facts, indent=2))
        return
    say(f"{source.name}: {facts['format']}")
    rows = table_of(facts, source.acquisition)
    label_width = max(len(label) for label, _, _ in rows)
    value_width = max((len(value) for _, value, origin in rows if origin), default=1)
    for label, value, origin in rows:
        say(f"  {label:{label_width}}  {value:{value_width}}  {origin}".rstrip())
    warn(facts["notes"])
    voice(facts.get("doubts", ()))


def _description(error: MissingValuesError) -> str:
    texts, origins = (
        {key: getattr(each, part) for key, each in error.proposals.items()} for part in ("text", "origin")
    )
    return format_description(texts | error.known, still_missing(error.missing, texts), origins)


def _form(error: MissingValuesError, name: str) -> str:
    """The arrays as comments, so that the whole output can be saved as the description."""
    lines = [f"Arrays in {name}:"] if error.arrays else []
    for array in error.arrays[:MOST_ARRAYS_SHOWN]:
        content = f"= {array.value:g}" if array.value is not None else " x ".join(map(str, array.shape))
        lines.append(f"  {array.name}  {content}  {array.dtype}")
    if len(error.arrays) > MOST_ARRAYS_SHOWN:
        lines.append(f"  and {len(error.arrays) - MOST_ARRAYS_SHOWN} smaller ones; --json lists all")
    lines.append(f"Check the guesses, fill in the rest, and save it as {name}.toml beside the file.")
    return "".join(f"# {line}\n" for line in "\n".join(lines).splitlines()) + _description(error).rstrip()


def _form_facts(error: MissingValuesError) -> dict[str, Any]:
    arrays = [asdict(array) for array in error.arrays]
    proposals = {key: {"text": each.text, "origin": each.origin} for key, each in error.proposals.items()}
    return {"missing": error.missing, "arrays": arrays, "proposals": proposals, "description": _description(error)}
