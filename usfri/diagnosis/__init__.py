"""Whether a description fits the echoes, and which of the usual mistakes would explain it if not.

Start at ``examination.py``, which holds the table of tests. ``thresholds.py`` has the limits that they are judged by.
"""
