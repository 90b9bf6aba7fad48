"""Front ends, compression, the archive, scatterer location and B-mode."""
