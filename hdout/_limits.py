"""Sizes past which hdout refuses at once. docs/limits.md gives the reasons."""

MIN_REFERENCE_ROWS = 5
MAX_COLUMNS = 1_000_000
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_MANIFEST_BYTES = 256 * 2**20
# A packed file may claim no more than this many times its own size.
MAX_EXPANSION = 100

MIN_MONITOR_ROWS = 20
MAX_LAGS = 100
MAX_WINDOW_ROWS = 1_000_000
MAX_EVENTS = 1000
MAX_KEYS = 10_000
MAX_FLEET_EVENTS = 20_000

MAX_LINE_CHARACTERS = 2**25
