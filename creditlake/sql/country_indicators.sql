-- Indicators for each country and year, from that year and earlier ones.
-- quantities: _entity, _period, and a column for each quantity of the macro panel
select
    _entity,
    _period,

    -- Against the other countries in the same year, so that world growth does not read as an upgrade.
    safe_ln(gdp_per_head / median(gdp_per_head) over same_year) as ln_relative_income,
    safe_ln(gdp / median(gdp) over same_year) as ln_relative_size,

    avg(growth) over five_years as growth_5y,
    safe_ln(stddev_samp(growth) over ten_years) as ln_growth_volatility_10y,
    -- asinh is a logarithm that also takes deflation.
    avg(asinh(inflation)) over five_years as ln_inflation_5y,
    unemployment,
    savings as savings_to_gdp,
    safe_ln(private_credit) as ln_private_credit_to_gdp,

    safe_ln(exports + imports) as ln_trade_openness,
    avg(current_account) over three_years as current_account_to_gdp_3y,
    safe_ln(100 * ratio(reserves, gdp)) as ln_reserves_to_gdp,

    public_debt as public_debt_to_gdp,
    avg(budget_balance) over three_years as budget_balance_to_gdp_3y,
    100 * ratio(primary_balance - budget_balance, revenue) as interest_to_revenue,

    voice_and_accountability,
    political_stability,
    government_effectiveness,
    regulatory_quality,
    rule_of_law,
    control_of_corruption
from quantities
window
    same_year as (partition by _period),
    three_years as (partition by _entity order by year(_period) range 2 preceding),
    five_years as (partition by _entity order by year(_period) range 4 preceding),
    ten_years as (partition by _entity order by year(_period) range 9 preceding)
order by _entity, _period
