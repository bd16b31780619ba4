"""Simulated books of every shape that partitions must handle, and random sequences of nights on them."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.special import expit

FIRST_MONTHS = 10


def month_end(number):
    return date(2020 + (number + 1) // 12, (number + 1) % 12 + 1, 1) - timedelta(days=1)


def histories(rng, accounts, months):
    """Accounts that open, skip a report, close, fall into arrears and sometimes cure."""
    rows = []
    for number in range(accounts):
        quality = rng.normal()
        status = 0
        borrower = f"p{number // 2}"
        for month in range(max(0, int(rng.integers(-2 * months, months))), months):
            slips = rng.random() < (0.55 if status else expit(quality - 2.2))
            status = status + 1 if slips else 0
            if rng.random() > 0.03:
                rows.append(
                    {
                        "id": f"a{number * 7919 % 1000}",
                        "number": number,
                        "step": month,
                        "borrower": borrower,
                        "status": status,
                        "balance": round(float(rng.lognormal(7 + quality / 4, 0.3))),
                        "debt": None if rng.random() < 0.1 else round(quality + rng.normal(), 2),
                        "region": "nse"[number % 3],
                        "sex": "fm"[number % 2],
                    }
                )
            if rng.random() < (0.3 if status > 2 else 0.02):
                break
    return pl.DataFrame(rows)


def with_dates(rows, day_of_id=False):
    days = [
        month_end(step) - timedelta(days=number % 3 * 7 * day_of_id) for step, number in rows["step", "number"].rows()
    ]
    return rows.with_columns(month=pl.Series(days))


def with_flags(rows, horizon=3):
    """A flag for arrears of two months within the horizon."""
    late = rows.filter(pl.col("status") >= 2).select("number", late_step="step")
    within = rows.join(late, "number").filter((pl.col("late_step") - pl.col("step")).is_between(1, horizon))
    is_flagged = pl.struct("number", "step").is_in(within.select(pl.struct("number", "step")).to_series().implode())
    return rows.with_columns(bad=is_flagged.cast(pl.Int64))


@dataclass
class World:
    rows: pl.DataFrame  # with the month's number under `step`
    settings: dict
    files: dict = field(default_factory=dict)


def loans(rng, months):
    rows = with_flags(with_dates(histories(rng, 110, months), day_of_id=rng.random() < 0.5))
    definition = {"probation_months": 2, "borrower": "borrower"} if rng.random() < 0.5 else {}
    definition["later_rows"] = str(rng.choice(["auto", "cured", "in_default"]))
    settings = {
        "default_definition": definition,
        "exclude": ["borrower"],
        "segments": ["region", "balance"],
        "protected": ["sex"],
        "migration_months": [1, 3],
        "missing": {"last_known_months": int(rng.choice([0, 2]))},
        "risk": {"exposure": "balance"},
        "scenarios": {"worse": {"shocks": {"debt": {"add": 1}}}},
        "overrides": {"path": "overrides.csv"},
    }
    lines = "".join(f"{name},R09,review,risk,2030-01-01\n" for name in rows["id"].unique().sort()[::25])
    return World(rows, settings, {"overrides.csv": f"id,grade,reason,author,expiry\n{lines}"})


def accounts(rng, months):
    rows = with_dates(histories(rng, 110, months), day_of_id=rng.random() < 0.5)
    rows = rows.with_columns(pl.when(pl.Series(rng.random(rows.height) > 0.02)).then("status"))
    definition = {"probation_months": 2, "borrower": "borrower"} if rng.random() < 0.5 else {}
    settings = {
        "kind": "behavioural",
        "target": None,
        "behaviour": {
            "status": "status",
            "balance": "balance",
            "default_from": 2,
            "closed_accounts": str(rng.choice(["good", "unknown"])),
        },
        "default_definition": definition,
        "features": ["debt", "latest_arrears", "worst_arrears_12m", "ln_mean_balance_6m"],
        "term_structure": {"max_months": 4},
        "migration_months": [3],
    }
    return World(rows, settings)


def applications(rng, months):
    """Few applicants return, some are refused, and the first month is not scored."""
    count = 70 * months
    debt = rng.normal(size=count).round(2)
    rows = pl.DataFrame(
        {
            "number": np.arange(count),
            "step": np.arange(count) // 70,
            "id": [f"c{number}" for number in rng.permutation(count)],
            "debt": debt,
            "balance": rng.integers(1000, 9000, count),
            "refused": (rng.random(count) < expit(debt - 2.5)).astype(int),
            "bad": (rng.random(count) < expit(debt - 1.8)).astype(int),
        }
    )
    is_returning = pl.Series(rng.random(count) < 0.05)
    rows = rows.with_columns(pl.when(is_returning).then(pl.col("id").shift(140)).fill_null(pl.col("id")))
    settings = {
        "reject_inference": {"column": "refused"},
        "first_period": month_end(0) + timedelta(days=20),
        "risk": {"exposure": "balance"},
        "validation": {"method": str(rng.choice(["auto", "folds", "holdout"]))},
    }
    return World(with_dates(rows, day_of_id=True).unique(["id", "month"], keep="first", maintain_order=True), settings)


def marked_borrowers(rng, months):
    """The target marks every row of a borrower whose rows end in arrears. The features come from SQL."""
    rows = with_dates(histories(rng, 130, months))
    fails = (pl.col("status").last() >= 1) & (pl.col("step").last() < months - 1)
    rows = rows.with_columns(bad=fails.over("number").cast(pl.Int64))
    sql = "select *, debt - avg(debt) over (partition by _period) as relative_debt from features"
    settings = {"target_marks": "entity", "features": ["relative_debt", "status"]}
    return World(rows, settings, {"sql/features/loans.sql": sql})


WORLDS = {make.__name__: make for make in (loans, accounts, applications, marked_borrowers)}


def play(banks, name, seed, nights, tops):
    """Give each bank the same random deliveries, corrections and decisions. Yield after each night."""
    rng = np.random.default_rng([seed, len(name)])
    world = WORLDS[name](rng, FIRST_MONTHS + nights)
    settings = {"models": ["logistic", "lda"], "refit_every_days": 1000} | world.settings
    settings["challenger_scores"] = str(rng.choice(["needed", "all"]))
    for bank, top in zip(banks, tops, strict=True):
        bank.configure(top, **settings)
        for file, text in world.files.items():
            bank.write(file, text)
    rows = world.rows
    files = {"history.csv": rows.filter(pl.col("step") < FIRST_MONTHS)}
    changed = dict(files)
    month = FIRST_MONTHS - 1
    for night in range(nights):
        flags = []
        actions = ["new month"] * 4 + ["restate", "withdraw", "late rows", "bad cell", "refit", "promote"]
        for action in rng.choice(actions, 2) if night else []:
            file = str(rng.choice(list(files)))
            is_chosen = pl.Series(rng.random(files[file].height) < 0.04)
            if action == "new month" and month + 1 < FIRST_MONTHS + nights:
                month += 1
                changed[f"{month}.csv"] = rows.filter(step=month)
            elif action == "restate":
                outcome = "bad" if "bad" in rows.columns else "status"
                changed[file] = files[file].with_columns(
                    pl.when(is_chosen)
                    .then(pl.col(outcome).clip(0, 1).xor(1) * (1 if outcome == "bad" else 2))
                    .otherwise(outcome),
                    balance=pl.col("balance") + 100 * is_chosen.reverse().cast(pl.Int64),
                )
            elif action == "withdraw":
                changed[file] = files[file].filter(~is_chosen)
            elif action == "late rows":
                changed[f"late{night}.csv"] = files[file].filter(is_chosen).head(15).with_columns(id="0" + pl.col("id"))
            elif action == "bad cell":
                changed[file] = files[file]
                flags.append(("spoil", file))
            elif action in ("refit", "promote"):
                flags.append((action, None))
            files |= {name: frame for name, frame in changed.items() if frame.height}
        as_of = str(month_end(month) + timedelta(days=1 + night))
        for bank in banks:
            for file, frame in changed.items():
                if ("spoil", file) in flags and frame.height > 40:
                    frame = frame.with_columns(
                        pl.when(pl.int_range(pl.len()) != 7)
                        .then(pl.col("balance").cast(pl.String))
                        .otherwise(pl.lit("oops"))
                    )
                if frame.height:
                    bank.deliver(file, frame.drop("number", "step"))
            bank.run(as_of, *(["--refit"] if ("refit", None) in flags else []))
            if ("promote", None) in flags:
                [challenger] = {"logistic", "lda"} - {bank.table("current_scores")["model"][0]}
                outcome = bank.cli("models", "promote", challenger, "--by", "risk", "--reason", "test", "--force")
                assert outcome.code == 0, outcome.err
        changed = {}
        yield as_of
