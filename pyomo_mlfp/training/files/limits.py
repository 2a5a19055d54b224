"""Sizes beyond which a data file is refused. All lie far above real use."""

FILE_BYTES = 4 * 2**30
LINE_CHARACTERS = 2**20
NUMBERS = 200_000_000
HEADER_LINES = 1000
HEADER_BYTES = 4 * 2**20

WORKBOOK_BYTES = 2 * 2**30
WORKBOOK_PARTS = 10_000
WORKBOOK_ROWS = 1_048_576
# Parts other than the sheets are held in memory whole.
WORKBOOK_PART_BYTES = 256 * 2**20
# Real sheets pack about 10 to 1. Small parts are exempt, since they do no harm.
PACKING_RATIO = 200
PACKING_EXEMPT_BYTES = 2**20
