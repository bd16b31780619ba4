"""What the terminal and Prefect say about a portfolio's model and borrowers at the end of a run."""

from creditlake.data_lake.catalogue.models import METRICS
from creditlake.data_lake.catalogue.results import CURRENT_SCORES
from creditlake.data_lake.journal import Journal, Result
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import added_rows_file
from creditlake.data_lake.registry import Registry
from creditlake.methods.rating_scale import AGENCY_SCALE
from creditlake.report.wording import REPLAYED, STATUS_NAMES, calibration_sentence


def fitted_version(lake: Lake, portfolio: str, number: int) -> int:
    """Return the version whose test figures describe this one: itself, or the fit that it recalibrates."""
    registry = Registry(lake, portfolio)
    fitted_by = registry.manifest(number).fitted_by
    if fitted_by is None:
        return number
    versions = Journal(lake).model_versions(portfolio)
    return next(version for version in versions if registry.manifest(version).run_id == fitted_by)


def rating_agreement(lake: Lake, portfolio: str, result: Result) -> str | None:
    """Return how well a rating model agrees with the ratings of its test rows, or None for any other model."""
    if result.model_version is None:
        return None
    manifest = Registry(lake, portfolio).manifest(result.model_version)
    part = added_rows_file(manifest.run_id, portfolio, METRICS.name)
    if manifest.rating_scale is None or not (lake.root / part).exists():
        return None
    figures = dict(lake.read_frame(part).filter(model=result.champion, sample="test").select("metric", "value").rows())
    # Many files give only the letter of an agency's rating, so notches are not compared.
    metric, words = (
        ("exact_letter", "by letter") if manifest.rating_scale == AGENCY_SCALE else ("exact_notch", "by class")
    )
    return None if figures.get(metric) is None else f"agreement {figures[metric]:.0%} {words}"


def sentences(lake: Lake, portfolio: str, result: Result) -> list[str]:
    """Return the borrowers' statuses and the level of the PDs. The list is empty for a portfolio without a model."""
    part = result.tables.get(CURRENT_SCORES.name)
    if result.model_version is None or part is None:
        return []
    scores = lake.scan([part], columns=["status", "is_replay"], schema=CURRENT_SCORES.schema)
    counts = dict(scores["status"].value_counts().rows())
    statuses = [f"{counts[status]:,} {name}" for status, name in STATUS_NAMES.items() if status in counts]
    facts = [f"Borrowers: {', '.join(statuses)}."] if statuses else []
    manifest = Registry(lake, portfolio).manifest(result.model_version)
    if level := manifest.level:
        target = "as_given" if result.champion in manifest.as_given else level.target
        facts.append(calibration_sentence(result.model_version, target, level.default_rate, level.is_stated))
    if scores["is_replay"].any():
        facts.append(REPLAYED)
    return facts
