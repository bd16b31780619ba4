import re
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from creditlake.config import schema
from creditlake.config.workspace import Workspace, parse
from creditlake.errors import ConfigError
from creditlake.methods.model_registry import FAMILIES
from creditlake.portfolios.checks import check_portfolio

BASE = '[portfolios.a]\ntarget = "y"\nsources.s.path = "x.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "sources.s.pth = 1", "unknown key 'pth' in [portfolios.a.sources.s]. Did you mean 'path'?"),
        (BASE + "rules.age.mni = 1", "unknown key 'mni' in [portfolios.a.rules.age]"),
        (BASE + "[shedule]", "unknown key 'shedule' in the top level. Did you mean 'schedule'?"),
        (BASE + "[master_scale]\ngrade = 1", "unknown key 'grade' in [master_scale]. Did you mean 'grades'?"),
        (BASE + "refit_every_days = 0", "portfolios.a.refit_every_days is 0"),
        (BASE + "first_period = 2002", "write a whole date"),
        (BASE + '[schedule]\ncron = "nightly"', "five cron fields"),
        (BASE + '[schedule]\ntimezone = "Rome"', "unknown time zone"),
        (BASE + '[master_scale]\ngrades = ["A", "B"]\nupper_pd = [0.1, 0.5]', "end at 1"),
        (BASE.replace(".a]", '."../a"]'), "the name '../a'"),
        (BASE + "target = ", "not valid TOML"),
        ("", "lacks 'portfolios'"),
        (BASE + 'kind = "corporates"', "Did you mean 'corporate'?"),
        (BASE + 'models = ["ordinal", "lda"]', "that learns from ratings has no model 'lda'"),
        (BASE + 'sources.t.path = "z.csv"', "must be matched by borrower"),
        (BASE + 'sources.s.url = "https://x"', "give one of path, url"),
        (BASE + 'sources.s.format = "aida"', "takes no source of format 'aida'"),
        (BASE + "validation.test_from = 2020-01-01", "test_from needs dated rows"),
        (BASE + 'kind = "sovereign"\nsources.s.format = "macro_series"', 'format = "rating_actions"'),
    ],
)
def test_a_wrong_configuration_is_explained(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        check_portfolio(parse(text).portfolios["a"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_what_windows_editors_save(tmp_path, encoding):
    (tmp_path / "creditlake.toml").write_text(BASE + 'default_value = "sì"', encoding=encoding, newline="\r\n")
    assert Workspace.load(tmp_path).settings.portfolios["a"].default_value == ["sì"]


def test_the_date_is_taken_in_the_schedules_time_zone():
    assert schema.Schedule(timezone="Europe/Rome").local_date(datetime(2024, 6, 30, 22, tzinfo=UTC)) == date(2024, 7, 1)


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text(encoding="utf-8")
    sections = [schema.Section]
    for section in sections:
        sections += section.__subclasses__()
    assert not [
        key for section in sections for key in section.model_fields if not re.search(rf"[`.\[]{key}[`.\]]", page)
    ]


def test_every_model_and_option_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    pages = ("models.md", "gam.md", "scorecard.md", "external.md")
    page = "".join((docs / name).read_text(encoding="utf-8") for name in pages)
    assert not [
        word
        for family in FAMILIES.values()
        for name, model in family.items()
        for word in (name, *model.Options.model_fields)
        if f"`{word}`" not in page
    ]
