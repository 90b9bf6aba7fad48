"""The calls to usfri. They run in a process of their own, so that they cannot hold up or crash the window."""
