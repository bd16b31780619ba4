"""Tables of PDs by horizon, portfolio loss, capital and stress tests.

Amounts are in the currency unit of the exposures, whatever that is.
"""

from creditlake.data_lake.catalogue.fields import (
    ENTITY,
    MODEL,
    PERIOD,
    REASON,
    SEGMENT,
    VERSION,
    count,
    day,
    flag,
    number,
    table,
    text,
)
from creditlake.data_lake.catalogue.table import Column

_SCENARIO = text(
    "scenario", "`base` for the portfolio as it stands, or the name of a stress scenario in creditlake.toml."
)
_TOTAL_EAD = number("ead", "The portfolio's total exposure at default (EAD) under the scenario, in currency units.")


def _risk_contributions(part: str) -> tuple[Column, ...]:
    """Return the columns that allocate the portfolio's risk to a part of it, which is a borrower or a segment."""
    return (
        number("ead", f"The {part}'s total exposure at default (EAD), in currency units."),
        number(
            "expected_loss",
            f"The {part}'s expected loss over the portfolio's horizon, in currency units.",
        ),
        number("ul_contribution", f"The {part}'s contribution to the portfolio's unexpected loss, in currency units."),
        number(
            "var_contribution",
            f"The {part}'s contribution to the portfolio's value at risk at the highest configured confidence level, "
            "in currency units.",
        ),
        number(
            "es_contribution",
            f"The {part}'s contribution to the portfolio's expected shortfall at the highest configured confidence "
            "level, in currency units.",
        ),
    )


TERM_STRUCTURE = table(
    "term_structure",
    "The champion's cumulative PD at each horizon, for each entity's latest period.",
    "entity_id horizon_months",
    ENTITY,
    PERIOD,
    MODEL,
    VERSION,
    count("horizon_months", "The horizon, in months after the period."),
    number(
        "pd",
        "The cumulative probability of default within horizon_months, as a fraction. "
        "It never falls as the horizon grows, and at the portfolio's own horizon it equals the score's PD.",
    ),
    number("marginal_pd", "The increase in the cumulative PD since the previous horizon, as a fraction."),
    flag(
        "extended",
        "Whether the PD is extrapolated. "
        "No training row was observed for this long, so the last estimated hazard is repeated.",
    ),
    follows_configuration=True,
)

HAZARD_COEFFICIENTS = table(
    "hazard_coefficients",
    "The coefficients of the discrete-time hazard model that extends each scoring model's PD to other horizons.",
    "model model_version term from_months?",
    MODEL,
    VERSION,
    text(
        "term",
        "The hazard model's term: `(intercept)`, log_odds (from the scoring model), a macro series, or `(period)`. "
        "The last is the log of a period's relative default rate. It is present only if periods differ, and "
        "predictions set it to zero.",
    ),
    count(
        "from_months",
        "The first horizon to which the coefficient applies, in months. It applies until the term's next row. Null "
        "for a term that applies to all horizons.",
    ),
    number("estimate", "The coefficient: the change in the log-odds of default in one step, for one unit of the term."),
    number("std_error", "The standard error of the estimate, clustered by entity."),
    number("p_value", "The two-sided p-value of the test that the coefficient is zero."),
)

TERM_STRUCTURE_TESTS = table(
    "term_structure_tests",
    "The term structure's PDs against the defaults of the test rows, for each step from one horizon to the next.",
    "model model_version horizon_months",
    MODEL,
    VERSION,
    count("horizon_months", "The end of the step, in months after each row's period."),
    count("n", "The number of test rows that had not defaulted before the step, and whose outcome in it is known."),
    count("defaults", "The number of test rows that defaulted during the step."),
    number(
        "mean_hazard",
        "The mean predicted probability of default during the step, given no earlier default. A fraction.",
    ),
    number(
        "auc", "The area under the ROC curve of the step's predicted hazard. Null if all rows have the same outcome."
    ),
    number("cumulative_pd", "The predicted fraction that defaults by this horizon, compounded from the mean hazards."),
    number(
        "cumulative_default_rate", "The observed fraction that defaults by this horizon (the Kaplan-Meier estimate)."
    ),
)


def _classification(prefix: str, cutoff: str, missing: str) -> tuple[Column, ...]:
    """The columns that judge a PD above `cutoff` as a prediction of default. They are null if `missing` is."""
    return (
        number(
            f"{prefix}accuracy",
            f"The fraction of accounts whose outcome is predicted correctly, if a PD above {cutoff} predicts a "
            f"default. Null if {missing} is null.",
        ),
        number(
            f"{prefix}precision",
            f"The fraction of the accounts with a PD above {cutoff} that defaulted. "
            f"Null if there is no such account, or if {missing} is null.",
        ),
        number(
            f"{prefix}recall",
            f"The fraction of the defaults that had a PD above {cutoff}. "
            f"Null if there are no defaults, or if {missing} is null.",
        ),
        number(
            f"{prefix}f1",
            f"The F1 score for detecting defaults at a PD cut-off of {cutoff}. "
            f"Null if there are no defaults, or if {missing} is null.",
        ),
    )


HORIZON_METRICS = table(
    "horizon_metrics",
    "Each model's performance on held-out accounts, by scoring month and horizon. "
    "It also gives the beta mixture (an exchangeable Bernoulli mixture) that has the mean and variance of their PDs.",
    "model model_version t j",
    MODEL,
    VERSION,
    count("t", "The scoring month, counted from 1 for the first month of the history."),
    count("j", "The horizon, in months after the scoring month."),
    day("period", "The date of the scoring month."),
    text(
        "fit",
        "Where the PDs come from: by_date (a separate fit for this month and horizon) or pooled (the published "
        "model's term structure).",
    ),
    count("n", "The number of held-out accounts whose outcome is known. Null if the model could not be fitted."),
    count("defaults", "The number of held-out accounts that defaulted within j months. Null if n is null."),
    number("auc", "The area under the ROC curve. Null if all accounts have the same outcome, or if n is null."),
    *_classification("", cutoff="0.5", missing="n"),
    number(
        "tuned_cutoff",
        "The PD cut-off that has the highest F1 score on the training rows, as a fraction. "
        "Null if they have no default at this horizon, if a pooled fit is tested in all folds, or if n is null.",
    ),
    *_classification("tuned_", cutoff="tuned_cutoff", missing="tuned_cutoff"),
    number("p", "The mean PD of the held-out accounts, as a fraction. Null if n is null."),
    number(
        "rho",
        "The variance of the PDs, divided by p × (1 − p). "
        "It measures how PDs differ between borrowers, and is NOT a default correlation. Null if n is null.",
    ),
    number("a", "The first shape parameter of the beta distribution with this p and rho. Null if rho is 0, 1 or null."),
    number(
        "b", "The second shape parameter of the beta distribution with this p and rho. Null if rho is 0, 1 or null."
    ),
    count(
        "var95",
        "The 95% quantile of the number of defaults among behaviour.mixture_borrowers borrowers, under the beta "
        "mixture. A model that discriminates better raises it. Null if rho is 1 or null.",
    ),
    REASON,
    optional="tuned_accuracy tuned_precision tuned_recall tuned_f1 a b reason",
)

DEFAULT_CORRELATION = table(
    "default_correlation",
    "Estimates of the default correlation, from how the number of defaults varies between periods.",
    "grade method",
    text("grade", "The champion's grade, or `all` for the whole portfolio."),
    text("method", "The estimator: moments (the method of moments) or likelihood (the beta-binomial likelihood)."),
    count("periods", "The number of periods that have enough known outcomes to be used."),
    number("p", "The estimated PD, as a fraction. Null if there are too few periods or defaults."),
    number("joint_pd", "The probability that two given borrowers both default, as a fraction. Null if p is null."),
    number(
        "rho",
        "The default correlation between two borrowers. The method of moments can give a negative value. "
        "Null if p is null.",
    ),
    number(
        "asset_correlation",
        "The asset correlation that gives this p and rho in the one-factor Gaussian model. "
        "It is 0 if rho is not positive, and null if p is null.",
    ),
    REASON,
    optional="reason",
)

MIXING_LAWS = table(
    "mixing_laws",
    "A measure of model risk: quantiles of the number of defaults under four mixing distributions. "
    "All four have the p and rho that the table default_correlation gives for grade `all` and method `likelihood`.",
    "law confidence",
    text("law", "The distribution of the PD that all borrowers share: beta, probit_normal, logit_normal or clayton."),
    number("confidence", "The confidence level of the quantile, as a fraction such as 0.99."),
    count("borrowers", "The number of borrowers in the hypothetical portfolio, set by behaviour.mixture_borrowers."),
    count("defaults", "The number of defaults that is not exceeded at the confidence level."),
)

EXPOSURES = table(
    "exposures",
    "Each exposure in the base scenario, performing or defaulted, with its loss and its risk weights.",
    "exposure_number",
    count(
        "exposure_number",
        "The exposure's position, from 1, in the exposures file or else among the portfolio's borrowers.",
    ),
    ENTITY,
    day("period", "The date of the borrower's latest scored row, from which its PD comes."),
    text("asset_class", "The Basel asset class: corporate, sovereign, mortgage, revolving or other_retail."),
    number("pd", "The borrower's PD over the portfolio's horizon, after any override, as a fraction."),
    number(
        "pd_one_year",
        "The borrower's PD converted to one year, as a fraction. Capital uses it. "
        "It is shown before the regulatory floor.",
    ),
    number("drawn", "The amount that the borrower owes, in currency units."),
    number("undrawn", "The further amount that the borrower may still draw, in currency units."),
    number("ead", "The exposure at default (EAD), in currency units: drawn + the credit conversion factor × undrawn."),
    number("lgd", "The loss given default (LGD), as a fraction of the EAD."),
    number(
        "expected_loss",
        "The expected loss over the portfolio's horizon, (PD × LGD + pd_lgd_covariance) × EAD, in currency units.",
    ),
    number("unexpected_loss", "The standard deviation of this exposure's loss on its own, in currency units."),
    number(
        "asset_correlation",
        "The exposure's asset correlation in the one-factor model of portfolio loss, as a fraction.",
    ),
    number("irb_weight", "The risk weight under the internal ratings-based (IRB) approach, as a fraction: 1 is 100%."),
    number("standardised_weight", "The risk weight under the standardised approach, as a fraction: 1 is 100%."),
    number("irb_rwa", "The risk-weighted assets under the IRB approach, ead × irb_weight, in currency units."),
    number(
        "standardised_rwa",
        "The risk-weighted assets under the standardised approach, standardised_ead × standardised_weight, in "
        "currency units.",
    ),
    flag(
        "in_default",
        "Whether the borrower is in default. Its PD is then 1, and the exposure is no part of the performing book.",
    ),
    number(
        "standardised_ead",
        "The EAD under the standardised approach, in currency units. It is below ead for a limit that can be "
        "cancelled at any time.",
    ),
    number("pd_lgd_covariance", "The covariance of the PD with the LGD. Zero unless risk.pd_lgd_correlation is set."),
    number(
        "lgd_of_defaults",
        "The mean LGD if the borrower defaults, lgd + pd_lgd_covariance / pd, as a fraction of the EAD.",
    ),
    number("lgd_std_of_defaults", "The standard deviation of the LGD if the borrower defaults, as a fraction."),
    follows_configuration=True,
)

PORTFOLIO_LOSS = table(
    "portfolio_loss",
    "The distribution of the performing book's loss over the portfolio's horizon, under the one-factor Gaussian "
    "model. Defaulted exposures are shown apart.",
    "scenario confidence",
    _SCENARIO,
    number("confidence", "The confidence level of the VaR and the expected shortfall, as a fraction such as 0.999."),
    count("horizon_months", "The portfolio's horizon, over which the loss is measured, in months."),
    count("borrowers", "The number of performing borrowers in the book."),
    _TOTAL_EAD,
    number("mean_pd", "The mean PD, weighted by EAD, as a fraction. Null if the total EAD is zero."),
    number(
        "expected_loss",
        "The performing book's expected loss, the sum of PD × LGD × EAD plus covariance_add_on, in currency units.",
    ),
    number("unexpected_loss", "The standard deviation of the portfolio's loss, in currency units."),
    number("var", "The value at risk (VaR): the loss that is not exceeded at the confidence level, in currency units."),
    number("expected_shortfall", "The mean loss in the tail beyond the confidence level, in currency units."),
    number("economic_capital", "The value at risk minus the expected loss, in currency units."),
    number(
        "fine_grained_var",
        "The value at risk if every borrower were split into infinitely many small ones, in currency units.",
    ),
    number(
        "concentration_add_on",
        "The value at risk that is due to name concentration, var − fine_grained_var, in currency units.",
    ),
    count(
        "defaulted_borrowers",
        "The number of borrowers in default. The other figures, except the totals, leave them out.",
    ),
    number("defaulted_ead", "The EAD of the borrowers in default, in currency units."),
    number("defaulted_expected_loss", "The expected loss of the borrowers in default, LGD × EAD, in currency units."),
    number("total_ead", "The EAD of performing and defaulted borrowers together, in currency units."),
    number(
        "total_expected_loss", "The expected loss of performing and defaulted borrowers together, in currency units."
    ),
    number(
        "covariance_add_on",
        "The part of expected_loss that is due to the covariance of PD and LGD, in currency units. "
        "Zero unless risk.pd_lgd_correlation is set.",
    ),
    follows_configuration=True,
)

RISK_CONTRIBUTIONS = table(
    "risk_contributions",
    "Each borrower's contribution to the portfolio's risk in the base scenario. "
    "Each column adds up to the portfolio's figure.",
    "entity_id",
    ENTITY,
    *_risk_contributions("borrower"),
    follows_configuration=True,
)

SEGMENT_RISK = table(
    "segment_risk",
    "Each segment's contribution to the portfolio's risk and risk-weighted assets, under every scenario.",
    "scenario segment_by segment",
    _SCENARIO,
    text(
        "segment_by",
        "What defines the segments: grade (in the base scenario), asset_class, or a column listed under `segments`.",
    ),
    SEGMENT,
    count("exposures", "The number of exposures in the segment."),
    *_risk_contributions("segment"),
    number("irb_rwa", "The segment's risk-weighted assets under the IRB approach, in currency units."),
    number(
        "standardised_rwa", "The segment's risk-weighted assets under the standardised approach, in currency units."
    ),
    number(
        "defaulted_ead",
        "The EAD of the segment's borrowers in default, in currency units. The other figures leave them out.",
    ),
    number("defaulted_expected_loss", "The expected loss of the segment's borrowers in default, in currency units."),
    follows_configuration=True,
)

NAME_CONCENTRATION = table(
    "name_concentration",
    "How far the exposure at default (EAD) is concentrated in a few borrowers, in the base scenario.",
    "run_id",
    count("borrowers", "The number of borrowers with a positive EAD."),
    number(
        "herfindahl",
        "The Herfindahl-Hirschman index, from 0 to 1: the sum of the borrowers' squared shares of the EAD.",
    ),
    number("effective_borrowers", "The number of equal-sized borrowers that would be as concentrated: 1 / herfindahl."),
    number("largest_share", "The largest borrower's fraction of the total EAD."),
    number("top_10_share", "The 10 largest borrowers' fraction of the total EAD."),
    number("top_100_share", "The 100 largest borrowers' fraction of the total EAD."),
    follows_configuration=True,
)

CAPITAL = table(
    "capital",
    "Basel capital for credit risk. It is an estimate for management, and is not suitable for regulatory reporting.",
    "scenario approach",
    _SCENARIO,
    text("framework", "The Basel rules that are applied: basel2 or basel3."),
    text(
        "approach",
        "standardised, irb (internal ratings-based), or irb_floored (IRB, but at least the output floor times the "
        "standardised figure).",
    ),
    _TOTAL_EAD,
    number("rwa", "The portfolio's risk-weighted assets under this approach, in currency units."),
    number("minimum_capital", "The minimum capital, 8% of the risk-weighted assets, in currency units."),
    number("conservation_buffer", "The capital conservation buffer, in currency units (not a rate)."),
    number("countercyclical_buffer", "The countercyclical capital buffer, in currency units (not a rate)."),
    number("total_capital", "The minimum capital plus both buffers, in currency units."),
    number(
        "expected_loss_one_year",
        "The expected loss over one year, in currency units, which provisions should cover. "
        "IRB capital excludes it, and therefore falls at very high PDs.",
    ),
    number("defaulted_ead", "The part of ead that belongs to borrowers in default, in currency units."),
    number(
        "defaulted_rwa",
        "The part of rwa that belongs to borrowers in default, in currency units. It is zero under the IRB "
        "approach, where the whole LGD is expected loss.",
    ),
    number(
        "defaulted_expected_loss",
        "The part of expected_loss_one_year that belongs to borrowers in default, in currency units.",
    ),
    follows_configuration=True,
)

SCENARIO_SCORES = table(
    "scenario_scores",
    "Each borrower's PD and grade under each stress scenario, beside those of the base scenario.",
    "scenario entity_id",
    text("scenario", "The name of the stress scenario in creditlake.toml."),
    ENTITY,
    number("pd", "The borrower's PD under the scenario, over the portfolio's horizon, as a fraction."),
    text("grade", "The grade of the scenario's PD on the master scale."),
    number("base_pd", "The borrower's PD without stress, after any override, as a fraction."),
    text("base_grade", "The borrower's grade without stress, after any override."),
    follows_configuration=True,
)

ASSUMPTIONS = table(
    "assumptions",
    "The assumptions behind the loss and capital figures, such as values that were used where the data have none.",
    "subject",
    text("subject", "What the assumption is about, such as lgd or asset correlation."),
    number(
        "value",
        "The assumed value: a fraction for an LGD, conversion factor or correlation, years for a maturity, or "
        "currency units for an exposure. Null if the assumption is not a single number.",
    ),
    count("exposures", "The number of exposures, or of rows left out, to which the assumption applies."),
    text("basis", "What is assumed, or where the assumed value comes from."),
    follows_configuration=True,
)

RECOVERY_LGDS = table(
    "recovery_lgds",
    "The workout loss given default (LGD) of each past default, computed from its discounted recoveries.",
    "entity_id default_date",
    ENTITY,
    day("default_date", "The date of the default, from the recoveries file."),
    number("ead", "The exposure at default (EAD): the amount owed on the default date, in currency units."),
    number(
        "net_recoveries",
        "Recoveries minus costs up to the as-of date, discounted to the default date, in currency units.",
    ),
    number(
        "lgd",
        "The loss given default, 1 − net_recoveries / ead, as a fraction. "
        "It is at least 0, and exceeds 1 if costs exceed recoveries.",
    ),
    flag("counted", "Whether the default is at least risk.workout_months old, so that it counts in the mean LGD."),
    follows_configuration=True,
)
