"""The words that label a row of totals, in English, Italian, German, French, Spanish and Portuguese.

Python and Polars both use these patterns, and ignore case.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

# These are never the name of a borrower or of a category.
CERTAIN_TOTAL_LABEL = (
    r"(?:(?:sub|sous|grand|gran)[ -]?tota(?:l[eis]?|les|ux|is)|(?:zwischen|gesamt|end|teil)(?:summe|ergebnis)"
    r"|totale? (?:generale?|complessivo|parziale|parcial|général|geral)|somma totale|suma total|sum total):?"
)
_TOTAL_WORD = (
    rf"(?:{CERTAIN_TOTAL_LABEL}|tota(?:l[eis]?|les|ux|is)|tot\.|sum|summen?|somma|somme|suma|soma|gesamt(?:betrag)?|insgesamt"
    r"|ergebnis)"
)
# A label that says only that the row is a total, such as "Total:", "** Summe **" or "Total (6 loans)".
TOTAL_LABEL = rf"[*= ]*{_TOTAL_WORD}(?: \(.*\))?[*=: ]*"
# A label that also names a group, such as "Total North" or "Nord Ergebnis". A firm's name may look the same.
_GROUP_TOTAL_LABEL = rf"{_TOTAL_WORD}:? .+|.+ {_TOTAL_WORD}:?"
# The legal form of a firm, as in "Total SA" or "Summe GmbH & Co. KG".
LEGAL_FORM = re.compile(
    r"\b(?:s\.?a\.?(?:s|u|r\.?l)?|s\.?p\.?a|s\.?r\.?l|s\.?n\.?c|s\.?l|gmbh|ag|kg|ltda?|lda|limited|plc|inc|llc|corp"
    r"|[bn]\.?v)\.?$",
    re.IGNORECASE,
)

# Other rows that summarise a table, and how each is computed.
STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    r"(?:average|avg|mean|m[eé]dia|mittelwert|durchschnitt|moyenne|promedio):?": np.mean,
    r"(?:median[ae]?|médiane):?": np.median,
    r"(?:min|minimum|m[ií]nimo):?": np.min,
    r"(?:max|maximum|massimo|máximo):?": np.max,
    r"(?:count|conteggio|anzahl|nombre|recuento|contagem):?": len,
}
ANY_SUMMARY_LABEL = "|".join([TOTAL_LABEL, _GROUP_TOTAL_LABEL, *STATISTICS])
SUMMARY_WORD = f"(?:{'|'.join([_TOTAL_WORD, *STATISTICS])})"
