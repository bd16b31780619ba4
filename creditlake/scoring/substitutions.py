"""Record where a model saw another value than the row has: a filled gap, a capped number or a pooled category."""

import polars as pl

from creditlake.columns import CARRIED, ENTITY, PERIOD
from creditlake.data_lake.catalogue.inputs import ADJUSTMENTS, IMPUTATIONS, IMPUTED_CELLS
from creditlake.data_lake.registry import ModelVersion
from creditlake.methods.preprocessing.preprocessor import without_codes
from creditlake.methods.training_data import Design
from creditlake.run.tables import TableRows


def substitution_tables(version: ModelVersion, rows: pl.DataFrame, design: Design) -> TableRows:
    preprocessor = version.preprocessor
    given = rows
    rows = without_codes(given, preprocessor.recipe.options.codes)
    imputes = any(model.imputes for model in version.models.values())
    numbers = {number.name: number for number in preprocessor.recipe.numbers if number.name in design.terms}
    keys = rows.select(entity_id=ENTITY, period=PERIOD)
    adjustments = []
    imputations = []
    imputed_cells = []

    def add_imputed(column: str, method: str, is_imputed: pl.Series, values: pl.Series | None) -> None:
        value = pl.lit(None, pl.Float64) if values is None else values.filter(is_imputed)
        cells = keys.filter(is_imputed).with_columns(column_name=pl.lit(column), method=pl.lit(method), value=value)
        imputed_cells.append(cells)
        imputations.append({"column_name": column, "method": method, "count": cells.height})

    for (column, method), is_substituted in preprocessor.substitutions(rows).items():
        if not imputes:  # Scorecards and trees take values as they are.
            if method in ("capped", "pooled"):
                continue
            if method == preprocessor.imputation_method:
                method = "left_missing"
        is_gap = rows[column].is_null()
        if count := int((is_substituted & ~is_gap).sum()):
            adjustments.append({"column_name": column, "method": method, "count": count})
        if (is_substituted & is_gap).any():
            has_values = imputes and column in numbers
            values = pl.Series(preprocessor.filled_column(design, numbers[column])) if has_values else None
            add_imputed(column, method, is_substituted & is_gap, values)
    for column in sorted(preprocessor.recipe.options.codes.keys() & set(preprocessor.recipe.inputs)):
        if count := rows[column].null_count() - given[column].null_count():
            adjustments.append({"column_name": column, "method": "code_as_missing", "count": count})
    if CARRIED in rows.columns:
        for column in rows[CARRIED].explode().drop_nulls().unique().sort():
            add_imputed(column, "last_known_value", rows[CARRIED].list.contains(column), rows[column])

    return {
        IMPUTATIONS: imputations,
        ADJUSTMENTS: adjustments,
        IMPUTED_CELLS: pl.concat(imputed_cells) if imputed_cells else [],
    }
