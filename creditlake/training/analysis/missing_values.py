"""The tables on the training rows' missing values: Little's test, and the quality of the imputation."""

from typing import Any

from creditlake.data_lake.catalogue.inputs import IMPUTATION_DIAGNOSTICS, IMPUTATION_ERRORS, MCAR_TESTS
from creditlake.methods.arrays import as_floats, map_in_threads
from creditlake.methods.missing_data.diagnostics import before_and_after
from creditlake.methods.missing_data.little_mcar import McarTest
from creditlake.methods.preprocessing.column_transforms import NumericFeature
from creditlake.methods.preprocessing.preprocessor import capped, hidden_cell_errors
from creditlake.run.tables import TableRows
from creditlake.training.trainer import TrainedModels


def missing_value_tables(trained: TrainedModels) -> TableRows:
    preprocessor = trained.preprocessor
    recipe = preprocessor.recipe
    target = trained.target
    rows = trained.design.rows

    errors = hidden_cell_errors(rows, recipe.numbers, target, recipe.options)
    for row in errors:
        is_chosen = row["method"] == recipe.options.distance and row.get("neighbours") == recipe.options.neighbours
        row["in_use"] = is_chosen and not recipe.expected  # Sequential regression uses no neighbours.

    classes = target.values if target.is_default else target.scale.letter_of[target.values]

    def diagnose(number: NumericFeature) -> dict[str, Any]:
        before = as_floats(capped(rows, [number]).to_series())
        after = preprocessor.filled_column(trained.design, number)
        return {"column_name": number.name, **before_and_after(before, after, classes)}

    with_gaps = [number for number in recipe.numbers if number.missing_share and number.name in recipe.terms]
    return {
        MCAR_TESTS: [_mcar_row(trained.mcar)],
        IMPUTATION_ERRORS: errors,
        IMPUTATION_DIAGNOSTICS: map_in_threads(diagnose, with_gaps, rows.height),
    }


def _mcar_row(test: McarTest) -> dict[str, Any]:
    return {
        "statistic": test.statistic,
        "df": test.df,
        "p_value": test.p_value,
        "patterns": test.patterns,
        "n": test.n,
        "reason": " ".join(test.notes) or None,
    }
