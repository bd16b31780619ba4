"""A model that is held in memory, and scores frames, records and files."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import polars as pl

from creditlake import sql
from creditlake.api.frame_reader import FrameReader
from creditlake.api.given_rows import given_rows
from creditlake.config.dialect import Dialect
from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal, Run
from creditlake.errors import InputError, LakeError, NoRowsError, ScoringWarning, listing
from creditlake.expectations.row_conditions import user_failure_condition
from creditlake.run.active_version import load_active_version
from creditlake.scoring.files.applicant_checks import concerns_applicants
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.score_file import row_cautions, score_file, score_rows

if TYPE_CHECKING:
    import pandas as pd


class ScoringModel:
    """One fitted model of a portfolio, as the last completed run left it. Get one from an opened workspace.

    It holds everything that scoring needs, and reads nothing more from the workspace until you call `refreshed`.
    Several threads may use it at once.
    """

    def __init__(self, root: Path, portfolio: str, model: str | None) -> None:
        self._requested_model = model
        self._loaded = LoadedModel.load(load_active_version(Workspace.load(root), portfolio, model))
        self._reader = FrameReader(self._loaded)
        self._cautions = _cautions_about_sql(self._loaded)
        _warn(_cautions_about_suites(self._loaded), stacklevel=4)
        self._prepare()

    @property
    def portfolio(self) -> str:
        """The portfolio's name."""
        return self._loaded.settings.name

    @property
    def name(self) -> str:
        """The model's name, as in the column `model` of the published tables."""
        return self._loaded.active.model

    @property
    def version(self) -> int:
        """The number of the model version."""
        return self._loaded.version.manifest.version

    @property
    def run_id(self) -> str:
        """The run from which the model, the borrowers in default and the macro series were taken."""
        return self._loaded.active.run.run_id

    @property
    def as_of(self) -> date:
        """The as-of date of that run."""
        return self._loaded.active.run.as_of

    @property
    def columns(self) -> list[str]:
        """The columns that the rows must have. Ratios, and the features of your own SQL, need others too."""
        if self._loaded.countries is not None:
            return self._loaded.version.preprocessor.recipe.inputs
        return list(self._loaded.source_inputs)

    @overload
    def score(self, data: Mapping[str, Any], **dialect: Any) -> dict[str, Any]: ...
    @overload
    def score(self, data: pl.DataFrame | pl.LazyFrame | str | PathLike[str], **dialect: Any) -> pl.DataFrame: ...
    @overload
    def score(self, data: Sequence[Mapping[str, Any]], **dialect: Any) -> list[dict[str, Any]]: ...
    @overload
    def score(self, data: "pd.DataFrame", **dialect: Any) -> "pd.DataFrame": ...
    def score(self, data: Any, **dialect: Any) -> Any:
        """Give each row its PD, score, grade, decision and reasons, as the nightly run would. Nothing is recorded.

        Parameters
        ----------
        data : polars.DataFrame, pandas.DataFrame, dict, list of dict, or path
            The rows, with the columns of one of the portfolio's sources. The target is not needed.
        **dialect
            How to read text, in place of the source's settings: `decimal` and `date_order`, and for a path also
            `encoding` and `sheet`. They are those of `read_table`.

        Returns
        -------
        polars.DataFrame, pandas.DataFrame, dict or list of dict
            One result for each row, in order and in the form of `data`, with the columns of `creditlake score`. A row
            that the quality gate would refuse has a `reason` and no `pd`. A pandas frame keeps its index. A dict also
            has the key `cautions`. A path gives a Polars frame.

        Raises
        ------
        creditlake.errors.InputError
            If there is no row, or a column that the model needs is absent.

        Warns
        -----
        creditlake.errors.ScoringWarning
            For each caution that `creditlake score` would print.
        """
        options = Dialect(**dialect)
        if isinstance(data, str | PathLike):
            scores, cautions = score_file(self._loaded, Path(data), options)
            _warn([*self._cautions, *cautions, *row_cautions(scores)], stacklevel=3)
            return scores
        given = given_rows(data)
        if not given.height:
            raise NoRowsError(f"{given.origin} has no rows. Give at least one.")
        if not given.names:
            raise InputError(f"{given.origin} is empty. Give it the columns of the portfolio's source.")
        rows = self._reader.read(given, options)
        scores = score_rows(self._loaded, rows, given.origin)
        cautions = [*self._cautions, *rows.cautions]
        _warn([*cautions, *row_cautions(scores)] if given.is_frame else cautions, stacklevel=3)
        return given.answer(scores, cautions)

    def is_current(self) -> bool:
        """Return whether this version is still in use and, if it was loaded as the champion, still the champion."""
        result = self._last_run().results[self.portfolio]
        return result.model_version == self.version and self.name == (self._requested_model or result.champion)

    def refreshed(self) -> "ScoringModel":
        """Return the model as the latest completed run left it. That is this same object if no run has completed since.

        Every run may bring new defaults and macro values, even if the version stays the same.
        """
        if self._last_run().run_id == self.run_id:
            return self
        return ScoringModel(self._loaded.settings.workspace.root, self.portfolio, self._requested_model)

    def __repr__(self) -> str:
        return f"<ScoringModel {self.name} of {self.portfolio}, version {self.version}, as of {self.as_of}>"

    def _last_run(self) -> Run:
        lake = self._loaded.active.run.lake
        if completed := Journal(lake).completed(self.portfolio):
            return completed[-1]
        raise LakeError(f"{lake.runs} no longer has a run of {self.portfolio}. Check that the folder can be reached.")

    def _prepare(self) -> None:
        """Score a made-up row, so that the first real one does not wait for libraries and tables to load."""
        preprocessor = self._loaded.version.preprocessor
        design = preprocessor.median_design
        self._loaded.predictor.predict(design, design.rows)


def _cautions_about_sql(loaded: LoadedModel) -> list[str]:
    file = loaded.settings.features_file
    if loaded.settings.features_sql is None or loaded.countries is not None or sql.is_row_by_row(file):
        return []
    return [
        f"{file} may compute a row's features from other rows. The scores equal those of a run only if you give "
        "all the rows that it reads."
    ]


def _cautions_about_suites(loaded: LoadedModel) -> list[str]:
    types = pl.Schema({name: pl.Float64 if p.type == "number" else pl.String for name, p in loaded.profiles.items()})
    slow = {
        check.type
        for suite in loaded.suites.values()
        for check in suite
        if concerns_applicants(check, loaded.settings.portfolio) and user_failure_condition(check, types) is None
    }
    if not slow:
        return []
    return [f"Scoring will load Great Expectations and be slow, because your suite has {listing(sorted(slow))}."]


def _warn(cautions: list[str], stacklevel: int) -> None:
    for caution in cautions:
        warnings.warn(caution, ScoringWarning, stacklevel=stacklevel)
