-- Compute the indicators of each country in each year, from that year and earlier ones.
--
-- Seven indicators are named ln_* but are not logarithms: ln_inflation_5y, ln_inflation_volatility_10y,
-- ln_interest_rate, ln_direct_investment_to_gdp_5y, ln_depreciation_5y, ln_exchange_rate_volatility_10y and
-- ln_debt_service_to_exports. They use the inverse hyperbolic sine, asinh(x) = ln(x + sqrt(x * x + 1)), which is like
-- a logarithm but is also defined for zero and negative values. Stored models and configurations use these names.
-- Each has a note in Sovereign.feature_notes.
--
-- Input:
--   quantities: _entity, _period, _carried (the quantities that were carried forward), and
--     a column for each quantity from macro_panel.sql
--   peers: the same without any shock of a stress test, so that a shock to all countries does not cancel out
with median_country as (
    select
        _period,
        median(gdp_per_head) as median_income,
        median(gdp_per_head_ppp) as median_income_ppp,
        median(gdp) as median_gdp,
        median(safe_ln(ratio(gdp_per_head, gdp_per_head_ppp))) as median_ln_price_level,
        median(reserves) as median_reserves
    from peers
    group by _period
),

yearly_figures as (
    select
        *,
        -- Without an exchange rate, infer the depreciation by comparing the growth of nominal GDP in local currency
        -- (real growth and the deflator) with its growth in dollars.
        coalesce(
            safe_ln(ratio(exchange_rate, last(exchange_rate) over last_year)),
            safe_ln((1 + growth / 100) * (1 + deflator / 100) * ratio(last(gdp) over last_year, gdp))
        ) as depreciation,
        -- Both amounts are in local currency, and must be of the same year, or inflation would distort the ratio.
        -- An exchange rate is no substitute: after a change of currency, it is often still quoted in the old one.
        case
            when not list_has_any(_carried, ['net_foreign_assets', 'gdp_in_local_currency'])
                then 100 * ratio(net_foreign_assets, gdp_in_local_currency)
        end as net_foreign_assets_to_gdp,
        public_debt - last(public_debt) over three_years_ago as public_debt_change_3y,
        safe_ln(ratio(gdp_per_head, gdp_per_head_ppp)) as ln_price_level,
        -- Income is relative to the same year's median country, so that world growth does not look like an upgrade.
        safe_ln(gdp_per_head / median_income) as ln_relative_income,
        (government_effectiveness + regulatory_quality + rule_of_law + control_of_corruption) / 4 as governance
    from quantities
    inner join median_country using (_period)
    window
        last_year as (partition by _entity order by year(_period) range between 1 preceding and 1 preceding),
        three_years_ago as (partition by _entity order by year(_period) range between 3 preceding and 3 preceding)
)

select
    _entity,
    _period,

    ln_relative_income,
    safe_ln(gdp_per_head_ppp / median_income_ppp) as ln_relative_income_ppp,
    ln_relative_income - max(ln_relative_income) over ten_years as income_against_peak_10y,
    safe_ln(gdp / median_gdp) as ln_relative_size,
    ln_price_level - median_ln_price_level as ln_relative_price_level,

    avg(growth) over two_years as growth_2y,
    avg(growth) over five_years as growth_5y,
    avg(growth) over ten_years as growth_10y,
    safe_ln(stddev_samp(growth) over ten_years) as ln_growth_volatility_10y,
    -- A logarithm would be undefined in years of deflation.
    avg(asinh(inflation)) over five_years as ln_inflation_5y,
    asinh(stddev_samp(inflation) over ten_years) as ln_inflation_volatility_10y,
    unemployment,
    unemployment - avg(unemployment) over ten_years as unemployment_against_mean_10y,
    savings as savings_to_gdp,
    avg(investment) over five_years as investment_to_gdp_5y,
    safe_ln(private_credit) as ln_private_credit_to_gdp,
    asinh(interest_rate) as ln_interest_rate,

    safe_ln(exports + imports) as ln_trade_openness,
    avg(exports - imports) over three_years as trade_balance_to_gdp_3y,
    avg(current_account) over three_years as current_account_to_gdp_3y,
    avg(asinh(100 * ratio(direct_investment, gdp))) over five_years as ln_direct_investment_to_gdp_5y,
    safe_ln(100 * ratio(reserves, gdp)) as ln_reserves_to_gdp,
    safe_ln(12 * ratio(reserves, gdp * imports / 100)) as ln_reserves_in_months_of_imports,
    safe_ln(reserves / median_reserves) as ln_relative_reserves,
    asinh(100 * avg(depreciation) over five_years) as ln_depreciation_5y,
    asinh(100 * stddev_samp(depreciation) over ten_years) as ln_exchange_rate_volatility_10y,
    safe_ln(external_debt) as ln_external_debt_to_income,
    asinh(debt_service) as ln_debt_service_to_exports,
    asinh(coalesce(100 * ratio(short_term_debt, reserves), short_term_debt_to_reserves))
        as asinh_short_term_debt_to_reserves,
    asinh(100 * ratio(public_external_debt, gdp)) as asinh_public_external_debt_to_gdp,
    -- The ratio is carried forward for as long as both of its amounts are.
    case
        when net_foreign_assets is not null and gdp_in_local_currency is not null
            then asinh(last(net_foreign_assets_to_gdp ignore nulls) over all_years)
    end as asinh_net_foreign_assets_to_gdp,
    -- The index is 100 in an arbitrary base year, so its level says nothing.
    100 * safe_ln(ratio(real_exchange_rate, avg(real_exchange_rate) over ten_years))
        as real_exchange_rate_against_mean_10y,

    public_debt as public_debt_to_gdp,
    public_debt_change_3y,
    max(public_debt) over ten_years as peak_public_debt_to_gdp_10y,
    median(public_debt) over same_year as world_public_debt_to_gdp,
    100 * ratio(public_debt, revenue) as public_debt_to_revenue,
    avg(budget_balance) over three_years as budget_balance_to_gdp_3y,
    100 * ratio(primary_balance - budget_balance, revenue) as interest_to_revenue,
    safe_ln(cds_spread) as ln_cds_spread,

    voice_and_accountability,
    political_stability,
    government_effectiveness,
    regulatory_quality,
    rule_of_law,
    control_of_corruption,
    governance - avg(governance) over five_years as governance_against_mean_5y
from yearly_figures
window
    same_year as (partition by _period),
    all_years as (partition by _entity order by _period),
    two_years as (partition by _entity order by year(_period) range 1 preceding),
    three_years as (partition by _entity order by year(_period) range 2 preceding),
    five_years as (partition by _entity order by year(_period) range 4 preceding),
    ten_years as (partition by _entity order by year(_period) range 9 preceding)
order by _entity, _period
