from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import ENTITY, IN_DEFAULT, KEY, OUTCOMES, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.errors import DataError
from creditlake.portfolios import KINDS
from creditlake.starter import simulation
from tests.status.in_memory import inputs_of, labels_of
from tests.support import Bank, assert_sound

MONTHS = [date(2020, month, 28) for month in range(1, 13)]
COLUMNS = {"status": "months_late", "balance": "balance", "payment": "payment", "limit": "limit"}
CARDS = {"kind": "behavioural", "id": "card_id", "period": "month", "horizon_months": 2, "behaviour": COLUMNS}
KIND = KINDS["behavioural"]


def settings(**behaviour):
    return Portfolio(**CARDS | {"sources": {"a": {"path": "a"}}, "behaviour": COLUMNS | behaviour})


def history(seed=0):
    """Return shuffled account histories in which some months are missing and some accounts close."""
    rows = simulation.cards(MONTHS, 60).rename({"card_id": ENTITY, "month": PERIOD}).cast({"months_late": float})
    return rows.sample(fraction=0.9, seed=seed, shuffle=True)


@pytest.mark.parametrize("in_arrears", ["include", "exclude"])
@pytest.mark.parametrize("closed", ["unknown", "good"])
def test_labels_against_a_plain_loop(in_arrears, closed):
    rows = history()
    status = {(card, day.month): late for card, day, late in rows.select(*KEY, "months_late").rows()}

    def outcome(card, month, horizon):
        if month + horizon > 12 or (in_arrears == "exclude" and status[card, month] > 0):
            return None
        last_month = max(other_month for other_card, other_month in status if other_card == card)
        if any(status.get((card, later_month)) for later_month in range(month + 1, month + horizon + 1)):
            return 1
        return 0 if closed == "good" or month + horizon <= last_month else None

    inputs = inputs_of(rows, date(2021, 1, 1))
    labels = labels_of(KIND, inputs, settings(in_arrears=in_arrears, closed_accounts=closed)).frame
    for card, day, outcomes in labels.select(*KEY, OUTCOMES).rows():
        expected = [outcome(card, day.month, horizon) for horizon in range(1, 13)]
        if closed == "unknown" and 1 in outcomes:  # From some month after it, a default may be left out.
            kept = outcomes.index(1) + outcomes.count(1)
            expected[kept:] = [None] * (12 - kept)
        assert outcomes == expected


def test_features_do_not_depend_on_later_months():
    def features(rows):
        tables = {"observations": rows}
        frame = KIND.features(tables, settings()).frame.with_columns(KIND.in_default(tables, settings()))
        return frame.filter(pl.col(PERIOD) == MONTHS[6]).sort(KEY)

    rows = history()
    july = features(rows)
    assert july.select(pl.selectors.float()).to_numpy() == pytest.approx(
        features(rows.filter(pl.col(PERIOD) <= MONTHS[6])).select(pl.selectors.float()).to_numpy(), nan_ok=True
    )
    recent = (
        rows.filter(pl.col(PERIOD).is_between(MONTHS[4], MONTHS[6])).group_by(ENTITY).agg(worst=pl.max("months_late"))
    )
    assert july["worst_arrears_3m"].to_list() == july.join(recent, ENTITY).sort(KEY)["worst"].to_list()
    assert july["utilisation"].to_list() == pytest.approx((july["balance"] / july["limit"]).to_list())
    assert july[IN_DEFAULT].to_list() == (july["months_late"] > 0).to_list()


def test_two_rows_in_a_month_are_refused():
    rows = history()
    with pytest.raises(DataError, match="has two rows in 2020-"):
        KIND.features(
            {"observations": pl.concat([rows, rows[:1].with_columns(pl.col(PERIOD).dt.month_start())])}, settings()
        )


def test_long_and_wide_histories_give_the_same_scores_and_term_structures(tmp_path):
    cards = simulation.cards(MONTHS[:6], 500)
    features = ["utilisation", "worst_arrears_3m", "payment_to_balance"]
    series = ["months_late", "balance", "payment"]
    wide = cards.pivot("month", index=["card_id", "limit"], values=series)
    source = {"path": "wide.csv", "format": "wide_history", "months": MONTHS[:6]}
    source["monthly"] = {name: [f"{name}_{month}" for month in MONTHS[:6]] for name in series}
    wide_portfolio = {key: value for key, value in CARDS.items() if key != "period"} | {"sources": {"wide": source}}
    shared = {"features": features, "models": ["logistic"], "term_structure": {"max_months": 4}}
    bank = Bank(tmp_path)
    bank.configure(others={"wide": wide_portfolio | shared}, **CARDS, **shared, target=None)
    bank.deliver("cards.csv", cards)
    bank.write("wide.csv", wide.write_csv())
    bank.run("2020-07-01")
    assert_sound(bank, ["horizon_metrics", "term_structure_tests", "hazard_coefficients", "vintages", "migration"])

    long_pds, wide_pds = (bank.table("term_structure", portfolio=name)["pd"].to_numpy() for name in ("loans", "wide"))
    current = bank.table("current_scores", portfolio="wide")
    assert long_pds == pytest.approx(wide_pds)
    assert np.diff(wide_pds.reshape(500, 4)).min() >= 0
    assert wide_pds.reshape(500, 4)[:, 1] == pytest.approx(current["pd"].to_numpy())
    late = cards.filter(pl.col("months_late") > 0, month=MONTHS[5])["card_id"]
    assert set(current.filter(pd=1)["entity_id"]) == set(late) != set()
    assert bank.table("outcomes")["period"].max() == MONTHS[3]
    scored = bank.cli("score", tmp_path / "wide.csv", "--portfolio", "wide").csv()
    assert scored["pd"].to_list() == pytest.approx(current["pd"].to_list())
