-- Ratios from the chart of items. An item that the source lacks is null, and so are its ratios.
with items as (
    select
        * replace (coalesce(equity, total_assets - total_liabilities) as equity)
    from statements
)

select
    position,

    -- Profitability
    ratio(net_income, total_assets) as net_income_to_assets,
    ratio(ebit, total_assets) as ebit_to_assets,
    ratio(ebit, sales) as ebit_to_sales,
    ratio(ebitda, sales) as ebitda_to_sales,
    ratio(gross_profit, sales) as gross_profit_to_sales,
    ratio(retained_earnings, total_assets) as retained_earnings_to_assets,

    -- Size and operating structure
    safe_ln(total_assets) as ln_assets,
    safe_ln(sales) as ln_sales,
    ratio(sales, total_assets) as sales_to_assets,
    365 * ratio(inventory, sales) as inventory_days,
    365 * ratio(receivables, sales) as receivable_days,
    ratio(interest_expense, sales) as interest_to_sales,

    -- Liquidity and financial structure
    ratio(current_assets, current_liabilities) as current_ratio,
    ratio(cash, current_liabilities) as cash_to_current_liabilities,
    ratio(current_assets - current_liabilities, total_assets) as working_capital_to_assets,
    ratio(current_assets, total_assets) as current_assets_to_assets,
    ratio(total_liabilities, total_assets) as liabilities_to_assets,
    ratio(long_term_debt, total_assets) as long_term_debt_to_assets,
    ratio(equity, total_liabilities) as equity_to_liabilities,
    ratio(net_income + depreciation, total_liabilities) as cash_flow_to_liabilities,

    -- The market's view
    safe_ln(ratio(market_value, total_liabilities)) as ln_market_value_to_liabilities
from items
order by position
