from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.columns import ENTITY, IN_DEFAULT, KEY, OUTCOMES, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.errors import ConfigError, DataError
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


def test_features_of_balances_and_payments_against_a_plain_loop():
    rng = np.random.default_rng(0)
    rows = simulation.cards([date(2020 + n // 12, 1 + n % 12, 28) for n in range(16)], 12)
    rows = rows.rename({"card_id": ENTITY, "month": PERIOD}).with_columns(
        months_late=rng.choice([-1.0, 0, 2], rows.height),
        balance=rng.choice([-5.0, 0, 800], rows.height, p=[0.1, 0.7, 0.2]),
        payment=rng.choice([0, 12.5, 37, 250, 1300, 20_000], rows.height),
    )
    rows = rows.sample(fraction=0.85, seed=0, shuffle=True)
    roundness = {0: 0, 12.5: 0, 37: 0, 250: 1, 1300: 2, 20_000: 3}
    frame = KIND.features({"observations": rows}, settings()).frame
    frame = frame.with_columns(month=12 * pl.col(PERIOD).dt.year() + pl.col(PERIOD).dt.month())
    for account in frame.partition_by(ENTITY):
        by_month = {row["month"]: row for row in account.rows(named=True)}
        for month, row in by_month.items():
            year = {ago: by_month[month - ago] for ago in range(12) if month - ago in by_month}
            before = {ago: by_month.get(month - ago - 1, past) for ago, past in year.items()}
            missed = [ago for ago, past in year.items() if past["payment"] <= 0 < before[ago]["balance"]]
            payments = [past["payment"] for ago, past in year.items() if ago < 6]
            expected = {
                "status_with_balance": row["months_late"] if row["balance"] > 0 else 0,
                "months_since_balance": min([ago for ago, past in year.items() if past["balance"] > 0], default=12),
                "months_since_missed_payment": min([ago for ago in missed if ago < 11], default=12),
                "ln_lowest_payment_6m": np.arcsinh(min(payments)),
                "payment_roundness": roundness[row["payment"]],
                "mean_payment_roundness_6m": np.mean([roundness[payment] for payment in payments]),
                "share_of_months_with_exact_payment_6m": np.mean([payment in (12.5, 37) for payment in payments]),
            }
            assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_features_look_back_no_further_than_the_partitions_allow():
    """A feature that compares a month with the one before must not reach beyond the window's oldest month."""
    months = [date(2020 + n // 12, 1 + n % 12, 28) for n in range(KIND.look_back_months + 4)]
    rows = pl.DataFrame(
        {ENTITY: str(last_owing), PERIOD: month, "balance": 100.0 * (month <= last_owing)}
        for last_owing in months
        for month in months
    ).with_columns(months_late=pl.col("balance").sign(), payment=0.0, limit=1000.0)
    whole, window = (
        KIND.features({"observations": part}, settings()).frame.filter(pl.col(PERIOD) == months[-1])
        for part in (rows, rows.filter(pl.col(PERIOD) >= months[-1 - KIND.look_back_months]))
    )
    assert_frame_equal(whole, window)


def test_a_history_of_statuses_alone_has_no_feature_of_amounts():
    features = KIND.features({"observations": history()}, settings(balance=None, payment=None, limit=None))
    filled = [name for name in features.dropped_if_empty if features.frame[name].count()]
    assert [name for name in filled if "status" not in name and "arrears" not in name] == []
    assert "status_with_balance" not in filled


def test_the_roundness_of_payments_is_optional_and_cannot_be_stressed():
    assert "payment_roundness" in KIND.features({"observations": history()}, settings()).optional_columns
    stress = {"risk": {"exposure": "balance"}, "scenarios": {"lean": {"shocks": {"payment": {"multiply": 0.9}}}}}
    stressed = CARDS | stress | {"sources": {"a": {"path": "a"}}}
    KIND.check(Portfolio(**stressed))
    with pytest.raises(ConfigError, match="no longer round"):
        KIND.check(Portfolio(**stressed, extra_features=["payment_roundness"]))


def test_two_rows_in_a_month_are_refused():
    rows = history()
    with pytest.raises(DataError, match="has two rows in 2020-"):
        KIND.features(
            {"observations": pl.concat([rows, rows[:1].with_columns(pl.col(PERIOD).dt.month_start())])}, settings()
        )


@pytest.mark.slow("many runs")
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
