"""Columns that the pipeline adds to a user's rows. The underscore keeps them apart from the user's own."""

ENTITY = "_entity"  # borrower, firm or ISO country code
PERIOD = "_period"  # the date that the row describes
KEY = [ENTITY, PERIOD]

LINE = "_line"  # where the row starts in its file
FAULT = "_fault"  # why the row could not be read; null if it could
LEFT_OUT = "_left_out"  # why a sound row is not wanted, such as a forecast
QUARANTINED = "_quarantined"
KNOWN_VALUES = "_known_values"  # how many of the row's inputs are filled in
TARGET = "_target"  # the target column as the file spells it

DEFAULT = "_default"  # 1, 0, or null while the outcome is unknown
NOTCH = "_notch"  # the official rating, 1 for AAA to 19 for CCC- and below
LAST_NOTCH = "_last_notch"  # the same, carried past the end of the rating actions
CARRIED = "_carried"  # the names of the row's values that come from an earlier period

RESERVED = frozenset(
    {*KEY, LINE, FAULT, LEFT_OUT, QUARANTINED, KNOWN_VALUES, TARGET, DEFAULT, NOTCH, LAST_NOTCH, CARRIED}
)
