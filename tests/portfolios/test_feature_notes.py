"""A feature that is named like a logarithm, but is computed with asinh, must have a note that says so."""

import re

import pytest

from creditlake import sql
from creditlake.portfolios import KINDS

FEATURE_STATEMENTS = {
    "retail": [],
    "corporate": ["corporate_items", "corporate_ratios", "corporate_trends", "altman_scores"],
    "sovereign": ["country_indicators"],
    "behavioural": ["behaviour_features"],
}
# A call of asinh, and the first column name after it.
ASINH_COLUMN = re.compile(r"\basinh\(.*?\bas (\w+)", re.DOTALL)


def columns_that_use_asinh(statement_name):
    without_comments = re.sub(r"--.*", "", sql.statement(statement_name))
    return ASINH_COLUMN.findall(without_comments)


@pytest.mark.parametrize("kind", KINDS)
def test_exactly_the_ln_features_that_use_asinh_have_a_note(kind):
    columns = {column for name in FEATURE_STATEMENTS[kind] for column in columns_that_use_asinh(name)}
    columns = {column for column in columns if not column.startswith("asinh_")}  # These names need no note.
    # An intermediate column that used asinh could hide it from this test.
    assert all(column.startswith("ln_") for column in columns)

    notes = KINDS[kind].feature_notes
    assert set(notes) == columns
    for note in notes.values():
        assert note.startswith("Not a logarithm: ")
        assert "asinh(" in note
