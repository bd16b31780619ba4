"""Write the HTML report. It is one file that works offline, and it uses only the published tables."""

import base64
import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from creditlake.data_lake.atomic_files import write_atomically
from creditlake.data_lake.database import open_published
from creditlake.data_lake.lake import Lake
from creditlake.report import blocks, grades, inputs, model_cards, models, monitoring, overview, ratings, risk
from creditlake.report.analysis.external import external_models
from creditlake.report.analysis.gam import additive_model
from creditlake.report.analysis.rating_diagnostics import rating_diagnostics
from creditlake.report.analysis.score_distributions import score_distributions
from creditlake.report.analysis.training_sample import training_sample
from creditlake.report.feature_notes import feature_note
from creditlake.report.older_publications import add_missing_columns
from creditlake.report.queries import PortfolioTables

FILE = "report.html"

_EXPOSE_VEGA_EMBED = "window.vegaEmbed = vegaEmbed;"
_HASH_LENGTH = 24  # The lake names a file after this many characters of its hash.
# The sections of each portfolio's chapter, in order. A section with nothing to show is left out.
_SECTION_BUILDERS = (
    inputs.data_quality,
    inputs.missing_data,
    training_sample,
    models.leaderboard,
    score_distributions,
    monitoring.calibration,
    external_models,
    monitoring.drift,
    grades.migration,
    models.champion_terms,
    additive_model,
    grades.downgrades,
    monitoring.overrides_and_fairness,
    ratings.ratings,
    rating_diagnostics,
    risk.term_structure,
    risk.horizons,
    risk.loss_and_capital,
    model_cards.model_changes,
)
# These sections, and the model cards, end with the note on features whose names could mislead.
_SECTIONS_WITH_FEATURE_NOTE = (monitoring.drift, models.champion_terms, additive_model, ratings.ratings)


class _Chapter(NamedTuple):
    """Everything that the report shows about one portfolio."""

    summary: overview.Summary
    feature_note: list[blocks.Block]
    sections: list[blocks.Section]
    cards: list[model_cards.Card]


def write(lake: Lake, folder: Path, out: Path, portfolios: list[str]) -> None:
    """Write the report on the publication in `folder` to the file `out`. Portfolios that have never run are omitted."""
    with open_published(lake, folder) as db:
        add_missing_columns(db)
        published = [PortfolioTables(db, name) for name in portfolios]
        chapters = [_chapter(tables) for tables in published if tables.last_run]
    summaries = [chapter.summary for chapter in chapters]
    scripts = [_chart_library(lake), (files(__name__) / "assets" / "draw.js").read_text(encoding="utf-8")]
    template = _templates().get_template("page.html")
    page = template.render(
        workspace=lake.root.parent.name,
        headline=overview.headline(summaries),
        as_of=max((summary.as_of for summary in summaries), default=None),
        summaries=summaries,
        chapters=chapters,
        scripts=scripts,
        # The Content Security Policy allows only scripts with these hashes, so a script in a user's data cannot run.
        script_hashes=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
        version=version("creditlake"),
    )
    write_atomically(out, page)


def _chapter(tables: PortfolioTables) -> _Chapter:
    note = feature_note(tables)
    sections = []
    if tables.has_results:
        for build in _SECTION_BUILDERS:
            section = build(tables)
            if not section.blocks:
                continue
            if build in _SECTIONS_WITH_FEATURE_NOTE:
                section.blocks += note
            sections.append(section)
    return _Chapter(
        summary=overview.summarise(tables), feature_note=note, sections=sections, cards=model_cards.cards(tables)
    )


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(format_value=blocks.format_value, heading=blocks.heading, signs=blocks.STATUS_SIGNS)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _chart_library(lake: Lake) -> str:
    """Return the JavaScript of Vega-Lite. Bundling it takes seconds, so the lake keeps a copy, named by its hash."""
    folder = f"cache/vega-{version('vl-convert-python')}"
    for file in (lake.root / folder).glob("*.js"):
        if lake.is_intact(f"{folder}/{file.name}"):
            return file.read_bytes().decode()
    script = _bundle_chart_library()
    content_hash = hashlib.sha256(script.encode()).hexdigest()[:_HASH_LENGTH]
    with suppress(OSError):  # The user may have permission to read the lake but not to write to it.
        write_atomically(lake.root / folder / f"{content_hash}.js", script)
    return script


@cache
def _bundle_chart_library() -> str:
    from vl_convert import javascript_bundle

    # "</script" would end the HTML element. Browsers remove carriage returns, which would change the script's hash.
    return javascript_bundle(_EXPOSE_VEGA_EMBED).replace("</script", "<\\/script").replace("\r", "")
