"""What moves between frames: clutter filters, Doppler, linking and vessel maps, all on plain arrays."""
