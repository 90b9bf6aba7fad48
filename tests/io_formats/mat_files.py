"""Saving dictionaries as MAT files. A list of dictionaries is a struct array, and a tuple is a cell."""

import h5py
import numpy as np
from scipy.io import savemat


def save_mat(path, variables, version):
    if version != "7.3":
        savemat(path, {name: _for_scipy(value) for name, value in variables.items()}, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")
    return path


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(each) for name, each in value.items()}
    if isinstance(value, list):
        structs = np.empty((1, len(value)), dtype=[(name, object) for name in value[0]])
        structs[0] = [tuple(_for_scipy(each) for each in entry.values()) for entry in value]
        return structs
    if isinstance(value, tuple):
        cell = np.empty((1, len(value)), dtype=object)
        for index, each in enumerate(value):
            cell[0, index] = _for_scipy(each)
        return cell
    return value


def _references(parent, name, values):
    pool = parent.file.require_group("#refs#")
    references = [[_store(pool, str(len(pool)), value).ref] for value in values]
    return parent.create_dataset(name, data=references, dtype=h5py.ref_dtype)


def _store(parent, name, value):
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, dict):
        item, kind = parent.create_group(name), "struct"
        for field, each in value.items():
            _store(item, field, each)
    elif isinstance(value, list):
        item, kind = parent.create_group(name), "struct"
        for field in value[0]:
            _references(item, field, [entry[field] for entry in value])
    elif isinstance(value, tuple):
        item, kind = _references(parent, name, value), "cell"
    elif isinstance(value, str):
        item, kind = parent.create_dataset(name, data=np.array([[ord(each)] for each in value], "u2")), "char"
    elif np.size(value) == 0:
        item, kind = parent.create_dataset(name, data=np.zeros(2, "u8")), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        array = np.atleast_2d(value).T
        stored = np.rec.fromarrays([array.real, array.imag], names="real,imag") if np.iscomplexobj(array) else array
        item, kind = parent.create_dataset(name, data=stored), "int16" if array.dtype == np.int16 else "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
