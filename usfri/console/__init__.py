"""What the programs ``usfri`` and ``usfri-view`` share: their options, their printing and their exit statuses."""

BAD_INPUT = 2
# A shell's status for a program that Ctrl-C ended: 128 plus the number of SIGINT.
INTERRUPTED = 130
