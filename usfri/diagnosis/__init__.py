"""Whether a description fits the echoes, and which of the usual mistakes would explain it if not."""
