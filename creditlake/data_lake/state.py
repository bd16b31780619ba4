"""What a portfolio carries from one run to the next. Each run that completes stores a whole copy.

These classes are the lake's JSON format. Where a field has an alias, the alias is the stored name and must not change.
"""

from collections.abc import Iterable
from datetime import date
from enum import Enum, StrEnum, auto
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator

from creditlake.progress import Meter

Severity = Literal["info", "warning", "critical"]

# The lake stores an absent fingerprint or file name as an empty string.
OptionalText = Annotated[
    str | None, BeforeValidator(lambda text: text or None), PlainSerializer(lambda text: text or "")
]


class _Document(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)


class AlertKind(StrEnum):
    CALIBRATION = "calibration"
    CONFIGURATION = "configuration"
    DATA_QUALITY = "data_quality"
    DECISION = "decision"
    DISCRIMINATION = "discrimination"
    DRIFT = "drift"
    FAILURE = "failure"
    LAKE = "lake"
    MISSING_DATA = "missing_data"
    MODEL = "model"
    OVERRIDE = "override"
    RESTATEMENT = "restatement"
    SOURCE = "source"


class Alert(BaseModel):
    """A finding that someone should read. Alerts of different runs are the same alert if kind and subject match."""

    model_config = ConfigDict(use_enum_values=True)

    kind: AlertKind
    subject: str = ""
    severity: Severity = "warning"
    message: str
    action: str = ""  # What to do. If it is empty, the usual action for the kind is published.


class GateResult(_Document):
    """The result of the quality gate on those rows of one file that were known on the as-of date."""

    run_id: str
    rules_fingerprint: str = Field(alias="rules")  # of the settings and suites
    clean_rows: int
    quarantined_rows: int
    clean_parts: list[str] = Field(alias="clean")  # at least one Parquet file for each batch
    suite: str
    tables: dict[str, str]  # by table name, this file's rows of data_quality, quarantine and so on
    alerts: list[Alert]
    more_known_on: date | None = None  # when the file's next rows become known
    # True once the rows that the file's next version repeats have been removed from `clean_parts`.
    is_compacted: bool = Field(False, alias="is_thinned")


class FileSignature(NamedTuple):
    """What the file system says of a file. While it stays the same, the file is not read again."""

    size_bytes: int
    modified_ns: int
    changed_ns: int  # This moves even when a copy preserves the size and the modification time.
    inode: int


class NoSignature(Enum):
    """Why a delivery has no file signature."""

    UNVERIFIED = auto()  # The source still has it, but it must be read to see whether it changed, as with a download.
    GONE = auto()  # The file has been removed from the source, or replaced by another version.


def _parse_signature(stored: FileSignature | NoSignature | list[int] | None) -> FileSignature | NoSignature:
    if isinstance(stored, NoSignature):
        return stored
    if stored is None:
        return NoSignature.GONE
    return FileSignature(*stored) if len(stored) == len(FileSignature._fields) else NoSignature.UNVERIFIED


def _store_signature(signature: FileSignature | NoSignature) -> list[int] | None:
    if isinstance(signature, FileSignature):
        return list(signature)
    return None if signature is NoSignature.GONE else []


class Revision(_Document):
    """What one version of a file does to the earlier versions, besides replacing the rows of its own dates."""

    fingerprint: str  # of the versions and the settings that it was worked out from
    span: tuple[date, date] | None  # the first and the last date in this version
    withdrawn_dates: list[date] = []  # The rows that any earlier version has on these dates are withdrawn.
    annulled_dates: list[date] = []  # The previous version counts as never having had these dates.
    corrected_dates: list[date] = []  # dates of this version that only correct the previous one
    supplemented_dates: list[date] = []  # This version adds its rows of these dates to the earlier ones.
    is_sent_again: bool = False  # whether it has the dates of at least half of the previous version's rows
    scrolls_by_day: bool = False  # whether the file has been a rolling window that starts in the middle of a period
    remark: str = ""  # for an alert
    is_reported: bool = False

    def spans_any(self, dates: Iterable[date]) -> bool:
        return self.span is not None and any(self.span[0] <= day <= self.span[1] for day in dates)


class Delivery(_Document):
    """One version of one input file."""

    source: str
    file: str
    sha256: str
    size_bytes: int
    signature: Annotated[
        FileSignature | NoSignature, PlainValidator(_parse_signature), PlainSerializer(_store_signature)
    ] = NoSignature.UNVERIFIED
    validators: dict[str, str] = {}  # HTTP headers that ask a server whether the file has changed
    run_id: str
    received_on: date
    copy_of: str | None = None  # the name of an earlier file with the same content
    reading_fingerprint: OptionalText = Field(None, alias="reading")  # of the settings that it was read with
    staged_parts: list[str] = Field([], alias="staged")  # for each batch, the keys of its rows
    # For each batch, the files with its cells as text. They are only a cache, and are made again if they have gone.
    cell_parts: list[list[str]] = []
    number_style: Literal["point", "open", "native"] = "open"
    notes: list[str] = []
    gate_result: GateResult | None = Field(None, alias="checked")
    revision: Revision | None = None  # None if the file has only one version

    @property
    def is_still_in_source(self) -> bool:
        """Only such a file may stop a run, because the user cannot correct a version that has gone."""
        return self.signature is not NoSignature.GONE

    def mark_gone(self) -> None:
        self.signature = NoSignature.GONE

    def force_reread(self) -> None:
        """Make the next ingest fetch the file again if the source has it, and then read and check it again."""
        self.reading_fingerprint = None
        self.gate_result = None
        self.validators = {}
        if self.is_still_in_source:
            self.signature = NoSignature.UNVERIFIED


class StepCache(_Document):
    """What a step last produced. The step is skipped while the fingerprint of its inputs stays the same."""

    fingerprint: OptionalText = Field(alias="inputs")
    tables: list[str]
    alerts: list[Alert]

    def invalidate(self) -> None:
        self.fingerprint = None


class Decision(BaseModel):
    """A change of the model in use, by a person or by a rule."""

    action: Literal["refit", "recalibrate", "promote", "rollback", "approve", "reject"]
    who: str = "creditlake"
    reason: str
    model: str | None = None  # the challenger to promote
    evidence: str | None = None
    since: date | None = None  # if PDs were too low, the period from which on they were


class SideFileVersion(BaseModel):
    """One version of a file of overrides or exposures."""

    path: str
    sha256: str
    received_on: date


class StageCost(BaseModel):
    """What one stage of a run took."""

    stage: str
    seconds: float
    rows: int
    peak_memory_bytes: int

    @classmethod
    def of(cls, stage: str, meter: Meter) -> Self:
        seconds = round(meter.seconds, 3)
        return cls(stage=stage, seconds=seconds, rows=meter.rows, peak_memory_bytes=meter.peak_memory_bytes)


class ModelId(NamedTuple):
    version: int
    model: str


class Promotion(NamedTuple):
    """A promoted model stays champion at refits, until the user lists another model first."""

    model: str
    first_listed: str


class State(_Document):
    first_as_of: date
    deliveries: list[Delivery] = []  # oldest first
    set_aside: list[Delivery] = []  # Files that have gone, and that cannot be read with the present settings.
    targets: list[str] = []  # every column that is or has been the target
    side_files: list[SideFileVersion] = []  # oldest first
    baselines: dict[str, str] = {}  # by source, the profile of its first load
    gate_fingerprint: OptionalText = Field(None, alias="checked")  # of the gate's results on all deliveries

    panel_part: OptionalText = Field(None, alias="panel")
    labels_change_on: date | None = None  # The panel is rebuilt from this date on, or in any case if it is None.
    step_months: int | None = None  # between two rows of an entity; None if entities do not return
    complete_month: int | None = None  # the number of the latest month of account histories that is complete
    new_row_ends_default: bool = False  # whether a row that is not in default by itself shows a cure
    candidate_features: list[str] = Field([], alias="candidates")  # the panel's columns that a refit may use
    left_out_features: dict[str, str] = Field({}, alias="left_out")  # the other columns, each with its reason
    empty_features: list[str] = []  # A panel that was built in chunks has no value for them, and leaves them out.

    version: int | None = None  # the model version in use
    champion: str | None = None
    former_champions: list[ModelId] = Field([], alias="former")  # a rollback returns to the last of them
    promoted: Promotion | None = None
    rolled_back_on: date | None = None  # The refit interval starts again on this date.
    refit_held_on: date | None = None  # It also starts again when a refit does not go live.
    candidate_version: int | None = None  # It awaits approval.
    rejected_version: int | None = None  # the latest refit, if it was clearly worse than the version in use
    refit_evidence: str | None = None  # how the candidate or the rejected version compares with the one in use
    pending_decision: Decision | None = Field(None, alias="pending")  # The next run carries it out.
    acted_on: list[str] = []  # the reasons of past automatic decisions, so that none is taken twice
    versions_of_other_outcomes: list[int] = []  # They predict another outcome than the version in use.
    scored_panel: OptionalText = None  # Every row of this panel has a score from the version in use.
    models_without_history: list[str] = []  # These challengers have scored only the rows that judge them.
    score_parts: list[str] = []
    replayed_parts: list[str] = []  # the scores of a backfill that was run after this portfolio's first run

    tables: dict[str, str] = {}  # by table name, the file with its current rows
    step_cache: dict[str, StepCache] = Field({}, alias="done")  # by the step's key
    # By step and by the fingerprint of a call's arguments, the files of each of the call's results.
    memo: dict[str, dict[str, dict[str, list[str]]]] = {}
    entity_parts: list[str] = []  # every id that a large portfolio has had, in order of ENTITY_NUMBER
    packs: dict[str, str] = {}  # by folder, the file that gathers the rows of many small ones
    alerts: list[Alert] = []  # raised by this run
    costs: list[StageCost] = Field([], exclude=True)  # of this run's stages; the journal stores them

    @property
    def panel(self) -> str:
        """The file with one row of features and outcome for each entity and period."""
        assert self.panel_part is not None, "the prepare stage has not run"
        return self.panel_part

    @property
    def active_model(self) -> ModelId | None:
        """The version in use and its champion, or None for a portfolio without models."""
        if self.version is None or self.champion is None:
            return None
        return ModelId(self.version, self.champion)

    @property
    def scores_key(self) -> tuple[object, ...]:
        """A value that changes whenever the scores in use may have changed."""
        return self.panel, self.version, self.champion, self.score_parts[-1:]

    def versions_by_file(self) -> dict[tuple[str, str], list[Delivery]]:
        """By source and file name, the file's versions from the oldest. Copies of other files are left out."""
        versions: dict[tuple[str, str], list[Delivery]] = {}
        for delivery in self.deliveries:
            if not delivery.copy_of:
                versions.setdefault((delivery.source, delivery.file), []).append(delivery)
        return versions

    def latest_gate_results(self) -> list[GateResult]:
        """The gate's result on the latest version of each file."""
        latest = {(d.source, d.file): d.gate_result for d in self.deliveries if not d.copy_of}
        return [result for result in latest.values() if result]

    def add_alert(
        self, kind: AlertKind, message: str, *, subject: str = "", severity: Severity = "warning", action: str = ""
    ) -> None:
        self.alerts.append(Alert(kind=kind, subject=subject, severity=severity, message=message, action=action))

    def derived_files(self) -> set[str]:
        """The files that were made from raw inputs, and can be made again. An index counts as one file."""
        names = {*self.baselines.values(), *self.tables.values(), *self.packs.values()}
        names.update(name for name in (self.panel_part, self.scored_panel) if name)
        names.update(self.entity_parts)
        names.update(*(files for calls in self.memo.values() for call in calls.values() for files in call.values()))
        for delivery in self.deliveries:
            result = delivery.gate_result
            if result:
                names.update(result.clean_parts, [result.suite], result.tables.values())
            if not (result and result.is_compacted):
                names.update(delivery.staged_parts)
        return names
