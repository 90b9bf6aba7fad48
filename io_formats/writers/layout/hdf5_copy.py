"""Copying an HDF5 file with some datasets left empty, and with its references pointing at the copies.

A MAT v7.3 workspace can hold a hundred thousand tiny datasets, so each is handled through h5py's low-level interface.
"""

from collections.abc import Mapping
from posixpath import join
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5l, h5o, h5r, h5s, h5t

from io_formats.containers.hdf5 import check_storage


def address_of(item: h5py.HLObject) -> int:
    """Where an object lies in its file. All links to it share this."""
    return int(h5o.get_info(item.id).addr)


def copy_emptied(source: h5py.File, target: h5py.File, emptied: Mapping[int, tuple[int, ...]]) -> dict[int, str]:
    """Copy all of ``source``, but give the datasets at the addresses in ``emptied`` those shapes and no values.

    Returns the name of each object, by its address in the source.
    """
    names, groups = {address_of(source["/"]): "/"}, ["/"]
    unfinished = []  # objects that still lack their attributes or references
    while groups:
        unfinished.append(path := groups.pop())
        original, copy = source[path], target[path]
        for name in original:
            encoded = name.encode()
            if (link := original.id.links.get_info(encoded)).type != h5l.TYPE_HARD:
                copy[name] = original.get(name, getlink=True)
                continue
            if link.u in names:
                copy[name] = target[names[link.u]]
                continue
            names[link.u], item = join(path, name), h5o.open(original.id, encoded)
            if isinstance(item, h5py.h5g.GroupID):
                copy.create_group(name, track_order=bool(item.get_create_plist().get_link_creation_order()))
                groups.append(names[link.u])
            elif link.u in emptied:
                _create_like(original[name], copy, name, emptied[link.u])
                unfinished.append(names[link.u])
            elif _holds_references(item):
                original.copy(name, copy, without_attrs=True)
                unfinished.append(names[link.u])
            else:
                h5o.copy(original.id, encoded, copy.id, encoded)

    def redirected(value: Any) -> Any:
        if isinstance(value, h5py.Reference) and value:
            name = names[h5o.get_info(h5r.dereference(value, source.id)).addr]
            return h5r.create(target.id, name.encode(), h5r.OBJECT)
        if not isinstance(value, np.ndarray) or not value.dtype.hasobject:
            return value
        result = value.copy()
        for key in value.dtype.names or np.ndindex(value.shape):
            result[key] = redirected(value[key])
        return result

    for path in unfinished:
        original, copy = source[path], target[path]
        for name in original.attrs:
            if (attribute := original.attrs.get_id(name)).dtype.hasobject:
                copy.attrs.create(name, redirected(original.attrs[name]), dtype=attribute.dtype)
            else:
                _copy_attribute(attribute, copy)
        if isinstance(original, h5py.Dataset) and original.size and _is_reference(original.id):
            check_storage(original, path)
            copy[...] = redirected(original[...])
    return names


def _is_reference(item: h5d.DatasetID | h5a.AttrID) -> bool:
    return bool(item.get_type().detect_class(h5t.REFERENCE))


def _holds_references(item: Any) -> bool:
    attributes = (h5a.open(item, index=number) for number in range(h5a.get_num_attrs(item)))
    return (isinstance(item, h5d.DatasetID) and _is_reference(item)) or any(map(_is_reference, attributes))


def _copy_attribute(attribute: h5a.AttrID, owner: h5py.HLObject) -> None:
    """The very same type is kept, since MATLAB tells null-terminated text from padded text."""
    kind = attribute.get_type().copy()
    created = h5a.create(owner.id, attribute.name, kind, attribute.get_space())
    if attribute.shape is not None:
        values = np.empty(attribute.shape, f"V{kind.get_size()}")
        attribute.read(values, mtype=kind)
        created.write(values, mtype=kind)


def _create_like(dataset: h5py.Dataset, parent: h5py.Group, name: str, shape: tuple[int, ...]) -> None:
    """A dataset of the same type, chunks and compression, which takes no room until it is written."""
    settings = dataset.id.get_create_plist()
    settings.set_obj_track_times(False)
    if settings.get_layout() != h5d.COMPACT:
        settings.set_alloc_time(h5d.ALLOC_TIME_INCR if dataset.chunks else h5d.ALLOC_TIME_LATE)
    if dataset.chunks and shape != dataset.shape:
        settings.set_chunk(tuple(map(min, dataset.chunks, shape)))
    space = dataset.id.get_space() if shape == dataset.shape else h5s.create_simple(shape)
    h5d.create(parent.id, name.encode(), dataset.id.get_type().copy(), space, settings)
