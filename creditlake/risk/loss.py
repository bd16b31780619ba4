"""The book's loss distribution under the one-factor model, and each borrower's and segment's share of it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from creditlake.config.risk import Risk
from creditlake.methods.arrays import Floats
from creditlake.methods.risk import one_factor
from creditlake.risk.book import Book
from creditlake.risk.pd_lgd_covariance import BookLgd

_CONTRIBUTIONS = {"expected_loss": "el", "ul_contribution": "ul", "var_contribution": "var", "es_contribution": "es"}
_MAX_CORRELATION = 0.9


def _with_standalone_loss(exposures: pl.DataFrame) -> pl.DataFrame:
    """Add each exposure's expected loss, the standard deviation of its loss, and the covariance of its PD and LGD."""
    pd = pl.col("pd")
    lgd = pl.col("lgd_of_defaults")
    return exposures.with_columns(
        expected_loss=pd * lgd * pl.col("ead"),
        unexpected_loss=pl.col("ead") * (pd * ((1 - pd) * lgd**2 + pl.col("lgd_std_of_defaults") ** 2)).sqrt(),
        pd_lgd_covariance=pd * (lgd - pl.col("lgd")),
    )


def borrower_correlation(book: Book, exposures: pl.DataFrame) -> Floats:
    """A borrower defaults on all its exposures at once, so it has one correlation: their mean, weighted by loss."""
    weight = _loss_weight(exposures, "lgd")
    mean = book.sum_by_borrower(weight * exposures["asset_correlation"]) / book.sum_by_borrower(weight)
    return mean.clip(0, _MAX_CORRELATION)


@dataclass(frozen=True)
class BookLoss:
    """The loss in one scenario. A default that has happened is certain, so it is no part of the loss distribution."""

    book: Book
    exposures: pl.DataFrame  # with the scenario's PDs, LGDs, EADs, risk-weighted assets and losses
    pd: Floats  # by performing borrower
    ead: Floats  # by performing borrower
    losses: one_factor.Losses

    @classmethod
    def compute(cls, book: Book, exposures: pl.DataFrame, pd: Floats, risk: Risk) -> Self:
        correlation = borrower_correlation(book, exposures)
        performs = np.flatnonzero(book.is_performing)
        amount_at = None
        if risk.pd_lgd_correlation:
            lgd = BookLgd.of(book, exposures, risk.pd_lgd_correlation)
            exposures, own_variance = lgd.given_default(exposures, pd, correlation)
            amount_at = lgd.loss_of_performing
        else:
            exposures = exposures.with_columns(lgd_of_defaults="lgd", lgd_std_of_defaults="lgd_std")
            own_variance = book.sum_by_borrower(exposures["ead"] * exposures["lgd_std"]) ** 2
        exposures = _with_standalone_loss(exposures)
        amount = book.sum_by_borrower(exposures["ead"] * exposures["lgd_of_defaults"])
        lgd_variance = pd * own_variance
        losses = one_factor.losses(
            pd[performs], amount[performs], correlation[performs], risk.confidence, lgd_variance[performs], amount_at
        )
        return cls(book, exposures, pd[performs], book.sum_by_borrower(exposures["ead"])[performs], losses)

    def portfolio_loss_table(self, horizon_months: int) -> list[dict[str, Any]]:
        losses = self.losses
        defaulted_ead, defaulted_loss = self.exposures.filter("in_default").select("ead", "expected_loss").sum().row(0)
        covariance_add_on = (self.exposures["ead"] * self.exposures["pd_lgd_covariance"]).sum()
        return [
            {
                "confidence": level,
                "horizon_months": horizon_months,
                "borrowers": len(self.pd),
                "ead": self.ead.sum(),
                "mean_pd": self.pd @ self.ead / self.ead.sum() if self.ead.any() else None,
                "expected_loss": losses.expected,
                "unexpected_loss": losses.unexpected,
                "var": var,
                "expected_shortfall": losses.es[level],
                "economic_capital": var - losses.expected,
                "fine_grained_var": losses.fine_grained_var[level],
                "concentration_add_on": var - losses.fine_grained_var[level],
                "defaulted_borrowers": self.book.borrowers.height - len(self.pd),
                "defaulted_ead": defaulted_ead,
                "defaulted_expected_loss": defaulted_loss,
                "total_ead": self.ead.sum() + defaulted_ead,
                "total_expected_loss": losses.expected + defaulted_loss,
                "covariance_add_on": covariance_add_on,
            }
            for level, var in losses.var.items()
        ]

    def contributions_table(self) -> pl.DataFrame:
        contributions = self._contributions().with_columns(self.book.borrowers["entity_id"])
        return contributions.filter(self.book.is_performing).with_columns(ead=self.ead)

    def segment_risk_table(self) -> pl.DataFrame:
        """A borrower's contributions are divided among its exposures in proportion to their loss at default."""
        book = self.book
        weight = _loss_weight(self.exposures, "lgd_of_defaults")
        share = weight / book.sum_by_borrower(weight)[book.borrower_of]
        in_default = pl.col("in_default")
        amounts = self.exposures.select(
            pl.col("ead", "irb_rwa", "standardised_rwa") * ~in_default,
            exposures=(~in_default).cast(pl.Int64),
            defaulted_ead=pl.col("ead") * in_default,
            defaulted_expected_loss=pl.col("expected_loss") * in_default,
        ).hstack(self._contributions()[book.borrower_of].select(pl.all() * share))
        grades = book.borrowers["grade"].gather(book.borrower_of)
        # A user's segment called `grade` or `asset_class` replaces the built-in one.
        segments = {column.name: column for column in (grades, self.exposures["asset_class"], *book.segments)}
        return pl.concat(
            amounts.group_by(segment=column)
            .agg(pl.all().sort().sum())
            .sort("segment")
            .with_columns(segment_by=pl.lit(name))
            for name, column in segments.items()
        )

    def _contributions(self) -> pl.DataFrame:
        """A row for every borrower, with zeros for those in default."""
        values = np.zeros((self.book.borrowers.height, len(_CONTRIBUTIONS)))
        for position, key in enumerate(_CONTRIBUTIONS.values()):
            values[self.book.is_performing, position] = self.losses.contributions[key]
        return pl.DataFrame(values, schema=list(_CONTRIBUTIONS), orient="row")


def name_concentration_table(ead_by_borrower: Floats) -> list[dict[str, Any]]:
    if not ead_by_borrower.any():
        return []
    shares = np.sort(ead_by_borrower[ead_by_borrower > 0])[::-1] / ead_by_borrower.sum()
    herfindahl = shares @ shares
    return [
        {
            "borrowers": len(shares),
            "herfindahl": herfindahl,
            "effective_borrowers": 1 / herfindahl,
            "largest_share": shares[0],
            "top_10_share": shares[:10].sum(),
            "top_100_share": shares[:100].sum(),
        }
    ]


def _loss_weight(exposures: pl.DataFrame, lgd_column: str) -> pl.Series:
    """The loss at default. The tiny addition gives equal weights to the exposures of a borrower who owes nothing."""
    return exposures["ead"] * exposures[lgd_column] + 1e-100
