"""One module per file format. Every module here is found and tried by ``open_recording``.

A reader has a ``NAME``, a function ``recognises(file: InputFile) -> bool`` that looks at the content, and a function
``read(file: InputFile) -> Contents``. One that accepts files loosely sets ``RANK`` above 0, to be asked later.
"""
