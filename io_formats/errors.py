"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, description or setting cannot be used. The message names the cause and the fix."""
