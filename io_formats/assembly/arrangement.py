"""Arrays whose axes the user names: finding them in a file, and putting their axes in order."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from io_formats.assembly.contents import Assumption, Contents, InputFile
from io_formats.assembly.proposals import likely_axes
from io_formats.containers.lazy_array import LazyArray
from io_formats.containers.placement import Placement
from io_formats.containers.tree import MAX_VISITS, Group
from io_formats.description.geometry import TRANSMIT_KEYS
from io_formats.description.plausibility import check_axes
from io_formats.errors import ArrayInfo, InputError
from io_formats.limits import check_shape

_SEARCH_DEPTH = 6
# An array this many times larger than every other in its file is taken for the samples.
_DOMINANCE = 10
_STORED_AXES = {
    "frame": "page",
    "transmit": "shot",
    "element": "channel",
    "line": "channel",
    "sample": "row",
    "iq": "part",
    "": "",
}


def list_arrays(root: Group) -> list[ArrayInfo]:
    """The numeric arrays of a file, largest first."""
    nodes = dict(root.walk(_SEARCH_DEPTH))
    groups = [root, *(node for node in nodes.values() if isinstance(node, Group))]
    attributes = islice((group.path_of(name) for group in groups for name in group.attribute_paths()), MAX_VISITS)
    found = []
    for name in [*nodes, *attributes]:
        node = nodes.get(name)
        array = node if isinstance(node, LazyArray) else root.find_array(name)
        if isinstance(array, LazyArray) and array.size:
            value = root.optional(name) if array.size == 1 and not array.is_complex else None
            value = value if np.isfinite(value or 0) else None
            found.append((array.size, ArrayInfo(name, array.shape, array.dtype.name, value)))
    names = {info.name for _, info in found}
    whole = [pair for pair in found if not (pair[1].name.endswith(("real", "imag")) and pair[1].name[:-5] in names)]
    return [info for _, info in sorted(whole, key=lambda pair: -pair[0])]


def find_samples(file: InputFile, arrays: Sequence[ArrayInfo], known: Mapping[str, Any]) -> tuple[str, LazyArray]:
    """The array that ``variable`` names, or else the only one large enough to be the samples."""
    if not arrays:
        raise InputError("It holds no numeric array (Python objects are never unpickled). Save the samples as one.")
    name = arrays[0].name if file.container == "NPY" else file.given.get("variable")
    listing = ", ".join(f"{each.name} {each.shape}" for each in arrays[:6])
    if name is None:
        name = arrays[0].name
        if len(arrays) > 1 and np.prod(arrays[0].shape) < _DOMINANCE * np.prod(arrays[1].shape):
            missing = ["variable", *unstated(file, known, arrays[0].shape)]
            raise file.needs(missing, known, arrays, f"It holds {listing}.")
    if (array := file.root.find_array(name)) is None:
        raise InputError(f"It holds no numeric array named {name!r}. Set variable to one of: {listing}.")
    return name, array


def unstated(file: InputFile, known: Mapping[str, Any], shape: Sequence[int]) -> list[str]:
    """The keys that a plain array of ``shape`` (empty if unknown) usually needs and that nobody has given yet."""
    have = {*known, *file.given}
    axes = file.given.get("axes", ["element"])
    is_one_line = sum(size != 1 for size in shape) == 1 or not {"element", "line"} & set(axes)
    if is_one_line or {"element_positions", "sector_angle"} & have:
        have.add("pitch")
    return [key for key in ("axes", "sampling_frequency", "sound_speed", "pitch") if key not in have]


def arrange(
    file: InputFile, array: LazyArray, arrays: Sequence[ArrayInfo], values: Mapping[str, Any] | None = None
) -> Contents:
    """The contents of ``array``, with its axes named by the description, by ``values`` or by their sizes."""
    values, assumptions = dict(values or {}), {}
    axes = file.given.get("axes", values.get("axes"))
    if axes is None:
        sizes = [size for size in array.shape if size > 1]
        axes = likely_axes(sizes)
        if not sizes or len(sizes) > 2 or (len(sizes) == 2 and max(sizes) < 2 * min(sizes)):
            untold = "transmit" in axes and not any(key in file.given for key in TRANSMIT_KEYS)
            missing = [*unstated(file, values, sizes), *(["transmit"] if untold else [])]
            raise file.needs(missing, values, arrays, f"The shape is {array.shape}.")
        assumptions["axes"] = Assumption(axes, f"The axes are not described, so they are taken as {', '.join(axes)}.")
    names = _fit(axes, array.shape, file.root.is_matlab)
    size = dict(zip(names, array.shape, strict=False))
    if size.get("iq", 2) != 2 or ("iq" in size and array.is_complex):
        raise InputError(f"The iq axis must hold two real values, I then Q, but the shape is {array.shape}.")
    shape = (
        size.get("frame", 1),
        size.get("transmit", 1),
        size.get("element", size.get("line", 1)),
        size.get("sample", 1),
    )
    is_lines = "element" not in axes
    if is_lines and shape[1] > 1:
        raise InputError("Lines have no transmit axis. Name it frame, or name the channels element.")
    is_placed, is_iq = {"element_positions", "element_rows"} & set(file.given), array.is_complex or "iq" in size
    notes = [] if is_placed else check_axes(shape[2], shape[3], is_lines, is_iq)
    check_shape(*shape)
    if array.uneven_axis is not None:
        if (uneven := names[array.uneven_axis]) != "sample":
            raise InputError(f"Its entries differ in size along the {uneven} axis. Check axes, or save like entries.")
        notes.append(f"The entries differ in length, so the shorter ones were padded with zeros to {shape[3]} samples.")

    return Contents(
        array=array,
        placement=Placement.direct(array, [_STORED_AXES[name] for name in names[: len(array.shape)]]),
        is_lines=is_lines,
        values=values,
        assumptions=assumptions,
        notes=notes,
        arrays=arrays,
    )


def _fit(axes: Sequence[str], shape: tuple[int, ...], is_matlab: bool) -> list[str]:
    """A name for each axis of ``shape``, with "" for the axes of size 1 that ``axes`` leaves out."""
    if "sample" not in axes or len(set(axes)) < len(axes) or {"element", "line"} <= set(axes):
        raise InputError("axes must name sample, no axis twice, and only one of element and line.")
    spare = len(shape) - len(axes)
    # MATLAB drops trailing axes of size 1.
    if spare > shape.count(1) or (spare < 0 and not is_matlab):
        raise InputError(f"axes names {len(axes)} axes, but the array's shape is {shape}. Name each one, in order.")
    skipped = [axis for axis, size in enumerate(shape) if size == 1][: max(spare, 0)]
    remaining = iter(axes)
    return ["" if axis in skipped else next(remaining) for axis in range(len(shape))]
