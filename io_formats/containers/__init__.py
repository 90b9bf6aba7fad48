"""The file types that hold named arrays (MAT, HDF5, NumPy), behind one interface that the readers share."""
