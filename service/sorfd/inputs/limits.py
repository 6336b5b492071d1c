"""How large a table may be, if it is to be encoded. Its levels all go into the map's spec."""

MOST_COLUMNS = 2**16
#: In one column, rare ones included.
MOST_LEVELS = 100_000
#: In characters.
LONGEST_LEVEL = 1000
#: The characters of all the levels of all the columns.
MOST_LEVEL_TEXT = 2**22
#: What all the columns together may become, when a map is fitted.
MOST_INPUTS = 2**17
