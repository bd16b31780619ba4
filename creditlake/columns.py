"""Names of the columns that the pipeline adds to a user's rows.

Each starts with an underscore, so that it does not clash with the user's own columns.
"""

# The key of a row.
ENTITY = "_entity"  # The id of the borrower or firm, or the ISO code of the country.
PERIOD = "_period"  # The date that the row describes.
KEY = [ENTITY, PERIOD]

# Columns that are added when a file is read and checked.
LINE = "_line"  # The line of the file on which the row starts.
# The place, number style and name of the row's file in a stack of files, as in "2:open:loans.zip/march.csv". With it,
# each file can still be read by its own dialect after the rows are filtered or staged.
READ_FROM = "_read_from"
READ_ERROR = "_fault"  # Why the row could not be read. It is null for a row that could be read.
EXCLUSION_REASON = "_left_out"  # Why a valid row is not used, for example because it is a forecast.
FILED = "_filed"  # The date on which the row was published, if the file gives it.
KNOWN_ON = "_known_on"  # The first as-of date on which a run may use the row.
ROUNDING = "_rounding"  # The unit to which the row's amounts are rounded, if the file gives it.
KNOWN_VALUES = "_known_values"  # The number of the row's inputs that are not missing.
# One column for each accounting identity. It describes how the row fails that identity, and is otherwise null.
IDENTITY_FAILURES = {name: f"_breaks_{name}" for name in ("assets", "funding", "income")}

# The outcome as the file gives it.
TARGET = "_target"  # The value of the target column, or the legal procedure, as the file spells it.
EVENT_DATE = "_event_date"  # The date on which that legal procedure began.

# Columns that the pipeline derives.
DEFAULT = "_default"  # 1 for a default, 0 for no default, and null while the outcome is unknown.
OUTCOMES = "_outcomes"  # A list of such default flags, for a horizon of one step, two steps and so on.
IN_DEFAULT = "_in_default"  # Whether the borrower is already in default. The row gets a PD of 1 and trains no model.
DEFAULT_ON = "_default_on"  # The date on which the borrower next enters default, if that is known to have happened.
REPORTED_SHARE = "_reported_share"  # The share of the defaults of such rows that should have been reported by now.
REFUSED = "_refused"  # Whether the applicant was refused a loan, and therefore has no outcome.
NOTCH = "_notch"  # The class of the official rating. The best class is 1.
LAST_NOTCH = "_last_notch"  # The same class, carried forward to the periods after the last rating action on file.
CARRIED = "_carried"  # The names of the row's values that were carried forward from an earlier period.
BORROWER = "_borrower"  # The borrower of a facility. It is present only if a setting names a column of them.
ROW_COUNT = "_row_count"  # How many rows a row stands for, if only a sample of the training rows is used.
ENTITY_NUMBER = "_entity_number"  # It stands for the id, from 0. No result may depend on which number an entity has.

RESERVED = frozenset(
    {*KEY, LINE, READ_ERROR, EXCLUSION_REASON, FILED, KNOWN_ON, ROUNDING, KNOWN_VALUES, *IDENTITY_FAILURES.values()}
    | {TARGET, EVENT_DATE, DEFAULT, OUTCOMES, IN_DEFAULT, DEFAULT_ON, REPORTED_SHARE}
    | {READ_FROM, REFUSED, NOTCH, LAST_NOTCH, CARRIED, BORROWER, ROW_COUNT, ENTITY_NUMBER}
)

# Outcomes count as complete from this REPORTED_SHARE on.
COMPLETE_SHARE = 0.95
