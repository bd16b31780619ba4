"""Write a workspace's scorecard as PMML, with the version's points, grades and cut-off."""

from creditlake.errors import UsageError
from creditlake.export.spellings import MISSING_WORDS, Spellings
from creditlake.export.sql_defaults import default_condition
from creditlake.methods.pd_models.scorecard import ScorecardModel
from creditlake.methods.pd_models.scorecard.pmml import Policy, Reading, as_pmml
from creditlake.methods.pd_models.scorecard.points import PointsScale
from creditlake.methods.preprocessing.binning import Binning
from creditlake.run.active_version import ActiveVersion

_IGNORES_DEFAULTS = (
    "The PMML gives every row the model's own PD. Unlike creditlake, it does not give a PD of 1 to a borrower who is "
    "already in default."
)


def document(active: ActiveVersion) -> tuple[str, list[str]]:
    """Return the PMML of the active model, and cautions on where it differs from `creditlake score`."""
    version = active.version
    manifest = version.manifest
    model = version.models[active.model]
    if not isinstance(model, ScorecardModel):
        raise UsageError(f"{active.model} cannot be written as PMML. Export a scorecard with --model.")

    at_median = model.contributions(version.preprocessor.median_design)
    recipe = version.preprocessor.recipe
    readings = {}
    for binning in model.binnings:
        name = binning.feature
        if binning.edges is None:
            readings[name] = _category_reading(binning, Spellings.of(name, recipe))
        else:
            readings[name] = Reading(missing=recipe.options.codes.get(name, []), typical_effect=at_median[name][0])

    points = manifest.points
    scale = PointsScale(points.score, points.odds, points.doubling, points.whole)
    upper_pds = dict(zip(manifest.master_scale.grades, manifest.master_scale.upper_pd, strict=True))
    policy = Policy(points.limits, upper_pds, manifest.cutoffs[active.model])
    _, notes_on_defaults = default_condition(active, table="applicants")
    cautions = [_IGNORES_DEFAULTS] if notes_on_defaults else []
    behaviour = active.run.settings.portfolio.behaviour
    if behaviour.statuses and behaviour.status in readings:
        cautions.append(f"Give '{behaviour.status}' as the number that behaviour.statuses assigns, and not as a word.")
    description = " ".join([f"{active.model}, version {manifest.version}, fitted as of {manifest.as_of}.", *cautions])
    try:
        return as_pmml(model, scale, readings, description, policy), cautions
    except ValueError as error:
        raise UsageError(f"{active.model} cannot be written as PMML: {error}. Remove it, and refit.") from None


def _category_reading(binning: Binning, spellings: Spellings) -> Reading:
    levels = [level for group in binning.groups for level in group]
    in_lower_case = {level: [text.lower() for text in spellings.texts(level)] for level in levels}
    missing = MISSING_WORDS
    if spellings.na_is_missing and "na" not in map(str.lower, levels):
        missing = [*missing, "na"]
    return Reading("string", missing, in_lower_case, ignores_case=True)
