"""The model registry, which stores model versions as JSON and Parquet. A version holds all models of one refit."""

import io
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import BaseModel

from creditlake.columns import PERIOD
from creditlake.config.calibration import CalibrationTarget
from creditlake.config.schema import MasterScale, Points
from creditlake.data_lake.atomic_files import parquet_bytes, read_parquet, scan_parquet, write_atomically
from creditlake.data_lake.lake import Lake, naming_damaged_file
from creditlake.data_lake.state import Alert
from creditlake.methods.arrays import Floats
from creditlake.methods.missing_data.linked_gaps import LinkedGaps, among
from creditlake.methods.model_registry import FAMILIES
from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.external import External
from creditlake.methods.pd_models.hazard import Hazard
from creditlake.methods.preprocessing.preprocessor import Preprocessor
from creditlake.methods.preprocessing.recipe import Recipe
from creditlake.methods.rating_scale import RatingScale, grade_index, grade_pds, points
from creditlake.methods.ratings.extrapolation import Support
from creditlake.methods.training_data import Outcome
from creditlake.methods.validation.psi import Bins

# The columns in which a rating model gives its classes, with their published names.
_PUBLISHED_RATING_COLUMNS = {"rating": "rating", "best": "rating_best", "worst": "rating_worst"}
PURGED = "purged"  # In a version's samples, a row that is neither for training nor for testing.
_SAMPLE_PIECE_ROWS = 250_000


class DevelopmentResult(BaseModel):
    """A model's results on its test rows. Back-tests compare later periods with these."""

    auc: float | None  # the AUC of the grades, rather than of the PDs
    auc_std_error: float = 0
    counts: list[int]  # the number of test rows in each grade


class ConservativeLevel(BaseModel):
    """What the separate, conservative PDs need. The shifts are by model, and are added to the published log-odds."""

    long_run_rate: float
    estimation_margin: float
    conservative_rate: float
    long_run_shifts: dict[str, float] = {}
    conservative_shifts: dict[str, float] = {}
    low_default_bounds: dict[str, dict[str, float]] = {}  # by model and grade


class PdLevel(BaseModel):
    """The default rate to which a version's PDs are calibrated. Each model holds its own shift."""

    target: CalibrationTarget
    is_stated: bool
    since: date | None = None  # the earliest period that a recent rate may use, after a change of level
    default_rate: float
    n: int
    defaults: int
    first_period: date
    last_period: date
    training_defaults: int
    # By model, the part of its shift that figures on test rows leave out, because it may be learnt from those rows.
    shifts_after_validation: dict[str, float] = {}
    conservative: ConservativeLevel | None = None


class Manifest(BaseModel):
    """The description of one model version: how it was fitted, and how its PDs become grades and decisions."""

    version: int
    run_id: str
    as_of: date
    fitted_at: datetime
    panel: str  # the name of the panel file that the models were fitted on
    settings: dict[str, Any]  # the settings that affect the fit
    validation: str  # how training and test rows were split, in words
    train_rows: int
    test_rows: int
    estimators: dict[str, str]  # how each fitted model was estimated, with the models in order of preference
    skipped: dict[str, str]  # by model, why it could not be fitted
    test_auc: dict[str, float | None]  # by model
    alerts: list[Alert]  # these stay open for as long as the version is in use
    master_scale: MasterScale
    points: Points
    cutoffs: dict[str, float] = {}  # by model, the highest PD that is accepted
    rating_scale: RatingScale | None = None  # None unless the models predict an ordered target
    hazards: dict[str, Hazard] = {}  # by model, the hazard model that gives its term structure
    development: dict[str, DevelopmentResult] = {}  # by model
    fitted_by: str | None = None  # the run that fitted the models, if this version only recalibrates them
    calibrated_to: date | None = None  # the latest period whose outcomes were used to recalibrate
    level: PdLevel | None = None  # None for rating models, and for versions of releases before 0.2
    model_types: dict[str, str] = {}  # for each model that is not named after its type
    as_given: list[str] = []  # the external models whose PDs no calibration moves
    grade_pds: list[float] | None = None  # of the master scale's grades, if an external model states them

    def model_type(self, model: str) -> str:
        return self.model_types.get(model, model)

    def file_stem(self, model: str) -> str:
        """A name that the user chose may not be a valid file name, or may be that of the version's other files."""
        return f"model-{list(self.estimators).index(model) + 1}" if model in self.model_types else model

    def shift_after_validation(self, model: str) -> float:
        return self.level.shifts_after_validation.get(model, 0) if self.level else 0

    @property
    def outcome(self) -> Outcome:
        return "default" if self.rating_scale is None else "rating"

    @property
    def grades(self) -> dict[str, float | None]:
        """The grades, from the safest, each with its representative PD.

        If the rating classes have no PDs, the classes are the grades and each PD is None.
        """
        if self.rating_scale and self.rating_scale.upper_pd is None:
            return dict.fromkeys(self.rating_scale.classes)
        pds = self.grade_pds or grade_pds(self.master_scale.upper_pd)
        return dict(zip(self.master_scale.grades, pds, strict=True))

    @property
    def grade_ranks(self) -> dict[str, int]:
        """Each grade's rank, from 0 for the safest."""
        return {grade: rank for rank, grade in enumerate(self.grades)}

    def grade(self, pd: Floats, rated: pl.DataFrame | None = None) -> pl.DataFrame:
        """Return the columns pd, score and grade, on the scales that were in force when the version was fitted.

        `rated` holds a rating model's class numbers. They are added by name, as rating, rating_best and rating_worst.
        """
        score = points(pd, **self.points.model_dump())
        grade = pl.Series(self.master_scale.grades).gather(grade_index(pd, self.master_scale.upper_pd))
        graded = pl.DataFrame({"pd": pd, "score": score, "grade": grade})
        if rated is None or self.rating_scale is None:
            return graded
        class_names = pl.Series(self.rating_scale.classes)
        graded = graded.with_columns(
            class_names.gather(rated[column]).alias(published_name)
            for column, published_name in _PUBLISHED_RATING_COLUMNS.items()
        )
        if self.rating_scale.upper_pd:
            return graded
        return graded.with_columns(grade=pl.col("rating"))


class DriftReference(BaseModel):
    """A summary of the training rows, against which drift is measured."""

    features: dict[str, Bins]  # by feature
    scores: dict[str, Bins]  # by model
    effects: dict[str, dict[str, float]] = {}  # by model and feature: the mean contribution to the log-odds
    support: Support | None = None  # for rating models, the region that the training rows cover
    linked_gaps: LinkedGaps = {}


@dataclass
class ModelVersion:
    """A model version in memory, with everything that scoring needs."""

    manifest: Manifest
    preprocessor: Preprocessor
    models: dict[str, Model]
    reference: DriftReference

    def inputs_of(self, name: str) -> list[str]:
        """The inputs that a model needs. One that was fitted here needs every feature, to fill missing values."""
        model = self.models[name]
        if isinstance(model, External):
            return [model.options.column]
        return [feature.name for feature in self.preprocessor.recipe.features]

    def linked_gaps_of(self, name: str) -> LinkedGaps:
        """The links between the gaps from which a model learns. An imputed value without an indicator hides its gap."""
        model = self.models[name]
        recipe = self.preprocessor.recipe
        features = model.offered_features or recipe.inputs
        if model.imputes:
            features = [
                feature for feature in features if feature in recipe.indicators or feature not in recipe.medians
            ]
        return among(self.reference.linked_gaps, features)

    def blank_inputs(self, name: str) -> list[pl.Expr]:
        """An empty column for each input that only the version's other models need."""
        recipe = self.preprocessor.recipe
        numeric = {*recipe.medians, *(column.name for column in recipe.external if column.is_numeric)}
        others = [column for column in recipe.inputs if column not in self.inputs_of(name)]
        return [pl.lit(None, pl.Float64 if column in numeric else pl.String).alias(column) for column in others]


class Registry:
    """Saves and loads the model versions of one portfolio."""

    def __init__(self, lake: Lake, portfolio: str) -> None:
        self.root = lake.models / portfolio

    def save(self, version: ModelVersion, samples: Iterable[pl.DataFrame]) -> None:
        """Store a version. `samples` label each row that was used as a training row or a test row, in pieces."""
        folder = self._folder(version.manifest.version)
        shutil.rmtree(folder, ignore_errors=True)  # a run that was never committed may have left this folder
        documents: dict[str, BaseModel] = {
            "manifest": version.manifest,
            "recipe": version.preprocessor.recipe,
            "reference": version.reference,
            **{version.manifest.file_stem(name): model for name, model in version.models.items()},
        }
        for name, document in documents.items():
            indent = None if isinstance(document, Model) else 1
            write_atomically(folder / f"{name}.json", document.model_dump_json(indent=indent))
        write_atomically(folder / "donors.parquet", parquet_bytes(version.preprocessor.donor_rows))
        write_atomically(folder / "samples.parquet", _parquet_bytes_of_pieces(samples))

    def manifest(self, number: int) -> Manifest:
        return self._read_json(number, "manifest", Manifest)

    def samples(self, number: int, where: pl.Expr | bool = True) -> pl.DataFrame:
        """Return the keys of the rows that the version used, with a column `sample` that is train, test or purged.

        Only the rows that match `where` are loaded. The file is in order of period, so a filter on that reads little.
        """
        with self._scanning_samples(number) as samples:
            return samples.filter(where).collect(engine="streaming")

    def samples_in_pieces(self, number: int) -> Iterator[pl.DataFrame]:
        with self._scanning_samples(number) as samples:
            for start in range(0, samples.select(pl.len()).collect().item(), _SAMPLE_PIECE_ROWS):
                yield samples.slice(start, _SAMPLE_PIECE_ROWS).collect()

    def last_training_rows(self, number: int) -> pl.DataFrame:
        """Return, of the version's samples, only each entity's latest training row. They are in no particular order."""
        with self._scanning_samples(number) as samples:
            training = samples.filter(sample="train").group_by(pl.exclude(PERIOD)).agg(pl.max(PERIOD))
            return training.collect(engine="streaming")

    def load(self, number: int) -> ModelVersion:
        manifest = self.manifest(number)
        preprocessor = Preprocessor(self._read_json(number, "recipe", Recipe), self._read_parquet(number, "donors"))
        model_classes = FAMILIES[manifest.outcome]
        models = {
            name: self._read_json(number, manifest.file_stem(name), model_classes[manifest.model_type(name)])
            for name in manifest.estimators
        }
        reference = self._read_json(number, "reference", DriftReference)
        return ModelVersion(manifest, preprocessor, models, reference)

    def _folder(self, number: int) -> Path:
        return self.root / f"v{number:04d}"

    @contextmanager
    def _scanning_samples(self, number: int) -> Iterator[pl.LazyFrame]:
        path = self._folder(number) / "samples.parquet"
        with naming_damaged_file(path):
            yield scan_parquet(path)

    def _read_json(self, number: int, name: str, schema: type[BaseModel]) -> Any:
        path = self._folder(number) / f"{name}.json"
        with naming_damaged_file(path):
            return schema.model_validate_json(path.read_bytes())

    def _read_parquet(self, number: int, name: str) -> pl.DataFrame:
        path = self._folder(number) / f"{name}.parquet"
        with naming_damaged_file(path):
            return read_parquet(path)


def _parquet_bytes_of_pieces(pieces: Iterable[pl.DataFrame]) -> bytes:
    """One Parquet file with the rows of all pieces, of which there must be at least one."""
    import pyarrow.parquet as pq

    tables = (piece.to_arrow() for piece in pieces)
    first = next(tables)
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, first.schema, compression="zstd", use_dictionary=[PERIOD, "sample"]) as writer:
        for table in chain([first], tables):
            writer.write_table(table, _SAMPLE_PIECE_ROWS)
    return buffer.getvalue()
