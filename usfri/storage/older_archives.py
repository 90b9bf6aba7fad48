"""Bringing the side data of archives of versions 1 and 2 to the present version."""

from math import prod
from typing import Any

import numpy as np

from usfri.compression.front_ends import front_end_named
from usfri.storage.container import index_type
from usfri.storage.side_data import KINDS, Arrays, Settings


def upgraded(version: int, settings: Settings, arrays: Arrays) -> tuple[Settings, Arrays, np.ndarray]:
    """The settings, the arrays and the index of blocks. Each frame of these archives is a block."""
    if version == 1:
        kinds = np.array([KINDS.index(kind.decode()) for kind in arrays["transmit_kinds"]])
        turned = {name: arrays[name].T for name in ("element_positions", "transmit_vectors")}
        arrays = arrays | turned | {"transmit_kinds": kinds}
    is_complex = front_end_named(settings["encoding"]["front_end"]).KEEPS_PHASE
    index = np.zeros(len(arrays["frames"]), index_type(1, 0))
    index["crc32"], index["quality"] = arrays["frame_crc32"], np.nan
    index["quality"][0] = settings.get("likeness") or np.nan
    codec: dict[str, Any]
    if "codec" in settings:
        codec = settings["codec"] | {"name": "image" if settings["keep"] == "image" else "quantised"}
        index["size"] = arrays["stream_bytes"]
    else:
        codec = {"name": "plain", "shape": (*arrays["listening"].shape, len(arrays["weights"]))}
        index["size"] = prod(codec["shape"]) * (8 if is_complex else 4)
    index["offset"][1:] = np.cumsum(index["size"][:-1], dtype=np.int64)
    arrays = {"stream_frames": arrays["frames"], "stream_rows": np.arange(len(arrays["transmits"]))} | arrays
    return settings | {"codec": codec | {"is_complex": is_complex}}, arrays, index
