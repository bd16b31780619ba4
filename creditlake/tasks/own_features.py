"""Add the columns of the workspace's sql/features/<portfolio>.sql."""

import polars as pl
import polars.selectors as cs

from creditlake import sql
from creditlake.columns import KEY
from creditlake.errors import ConfigError
from creditlake.sources.cells import own_columns
from creditlake.tasks.job import Job


def with_own_features(job: Job, features: pl.DataFrame) -> pl.DataFrame:
    """The statement reads the table `features`, which holds no outcome. A result that is not finite is a gap."""
    if job.own_features.is_file():
        own = sql.select_own(job.own_features, {"features": features})
        keys_match = all(own.schema.get(name) == features.schema[name] for name in KEY)
        if not keys_match or own.height != features.height or not _covers(own, features):
            raise ConfigError(
                f"{job.own_features} must return each row of `features` once, with {' and '.join(KEY)}. "
                "Start it with `select *,` and leave out any where or group by."
            )
        own = own.select(*KEY, *own_columns(own))
        own = own.with_columns(
            (cs.numeric() | cs.boolean()).cast(pl.Float64), (cs.enum() | cs.categorical()).cast(pl.String)
        )
        if odd := (own.drop(KEY).select(~(cs.float() | cs.string()))).columns:
            raise ConfigError(
                f"{job.own_features} gives '{odd[0]}' a type that no model takes. Make it a number or text."
            )
        features = features.drop(own_columns(own), strict=False).join(own, KEY, nulls_equal=True, maintain_order="left")
    return features.with_columns(
        pl.when(pl.col(name).is_finite()).then(name) for name in features.select(cs.float()).columns
    )


def _covers(own: pl.DataFrame, features: pl.DataFrame) -> bool:
    return features.select(KEY).join(own.select(KEY), KEY, "anti", nulls_equal=True).is_empty()
