"""Both exports must read a category's texts as the nightly run does."""

from types import SimpleNamespace

import polars as pl
import pytest

from creditlake.export.spellings import Spellings
from creditlake.methods.preprocessing.column_transforms import CategoricalFeature


def spellings(name, values):
    return Spellings.of(name, SimpleNamespace(categories=[CategoricalFeature.learn(pl.Series(name, values))]))


def test_a_code_is_found_in_a_column_of_numbers():
    codes = spellings("branch", ["007", "20", "-3", "01", "1"])
    assert codes.by_level == {
        "007": ["007", "7", "7.0"],
        "20": ["20", "20.0"],
        "-3": ["-3", "-3.0"],
        "01": ["01"],
        "1": ["1", "1.0"],
    }


@pytest.mark.parametrize(
    ("name", "levels", "is_yes_or_no"),
    [("owner", ["Y", "N"], True), ("owner", ["Y", "N", "part"], False), ("region", ["S", "N"], False)],
)
def test_synonyms_of_no_apply_only_to_a_column_of_yes_and_no(name, levels, is_yes_or_no):
    texts = set(spellings(name, levels).texts("N"))
    assert texts & {"false", "0", "0.0"} == ({"false", "0", "0.0"} if is_yes_or_no else set())


def test_na_is_missing_unless_it_is_a_level_or_a_place():
    assert spellings("job", ["clerk", "owner"]).na_is_missing
    assert not spellings("job", ["clerk"] * 500 + ["NA"]).na_is_missing
    assert not spellings("country", ["IT", "FR"]).na_is_missing
