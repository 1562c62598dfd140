"""How large a file may be."""

MEGABYTE = 10**6
MAX_BYTES = 500 * MEGABYTE
MAX_UNPACKED_BYTES = 1000 * MEGABYTE
MAX_LINES = 6_000_000
SMALLER = "keep only the columns and years that you need"
