"""Keeping the signal: a codec of blocks of frames, whose error lies under the noise of the receiver."""
