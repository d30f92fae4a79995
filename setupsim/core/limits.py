"""Bounds on what an input may ask of us. Each is far above real use."""

INFO_BYTES = 1 << 20
NESTING = 200
# Elements and characters, counting shared parts each time they appear.
EVALUATED_SIZE = 5_000_000
FIELD_ENTRIES = 2000  # of a list of manuals, launchers, files or the like
FOLDER_DEPTH = 200
LIST_LENGTH = 200_000
NUMBER_DIGITS = 4000
REGEXP_SECONDS = 1.0
REGEXP_REPEATS = 100_000
