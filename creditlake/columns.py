"""Columns that the pipeline adds to a user's rows. The underscore keeps them apart from the user's own."""

ENTITY = "_entity"  # borrower, firm or ISO country code
PERIOD = "_period"  # the date that the row describes
KEY = [ENTITY, PERIOD]

LINE = "_line"  # where the row starts in its file
FAULT = "_fault"  # why the row could not be read; null if it could
LEFT_OUT = "_left_out"  # why a sound row is not wanted, such as a forecast
FILED = "_filed"  # when the row was published, where the file says
KNOWN_ON = "_known_on"  # the first as-of date that sees the row
ROUNDING = "_rounding"  # the unit to which its amounts are rounded, where the file says
KNOWN_VALUES = "_known_values"  # how many of the row's inputs are filled in
BREAKS = {name: f"_breaks_{name}" for name in ("assets", "funding", "income")}  # how an identity fails

TARGET = "_target"  # the target column, or the legal procedure, as the file spells it
EVENT_DATE = "_event_date"  # when that procedure began

DEFAULT = "_default"  # 1, 0, or null while the outcome is unknown
OUTCOMES = "_outcomes"  # a list of the same, for a horizon of one step, two steps and so on
IN_DEFAULT = "_in_default"  # already, so that its PD is 1 and it teaches nothing
REFUSED = "_refused"  # an applicant who got no loan, and so has no outcome
NOTCH = "_notch"  # the official rating's class, from 1 for the best
LAST_NOTCH = "_last_notch"  # the same, carried past the end of the rating actions
CARRIED = "_carried"  # the names of the row's values that come from an earlier period
LAST_ROW = "_last_row"  # the position in the panel of the entity's latest row, which also serves as its number

RESERVED = frozenset(
    {*KEY, LINE, FAULT, LEFT_OUT, FILED, KNOWN_ON, ROUNDING, KNOWN_VALUES, *BREAKS.values()}
    | {TARGET, EVENT_DATE, DEFAULT, OUTCOMES, IN_DEFAULT, REFUSED, NOTCH, LAST_NOTCH, CARRIED, LAST_ROW}
)
