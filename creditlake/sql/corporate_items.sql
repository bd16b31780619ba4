-- Fill in each missing statement item that can be derived from other items, and add three derived items.
-- A missing item is not treated as zero. docs/accounts.md lists the few approximations.
--
-- Input:
--   statements: position, and a column for each item of the chart
with subtotals as (
    select * replace (
        coalesce(fixed_assets, intangible_assets + tangible_assets + financial_fixed_assets) as fixed_assets,
        coalesce(
            current_assets,
            inventory + receivables + securities + cash,
            total_assets - unpaid_capital - fixed_assets - accrued_assets
        ) as current_assets,
        coalesce(total_debt, current_liabilities + non_current_liabilities) as total_debt,
        coalesce(current_liabilities, total_debt - non_current_liabilities) as current_liabilities,
        coalesce(
            total_liabilities,
            total_assets - equity,
            provisions + severance_fund + accrued_liabilities
                + coalesce(total_debt, current_liabilities + non_current_liabilities)
        ) as total_liabilities,
        coalesce(
            operating_costs, materials + services + leases + personnel + depreciation + other_operating_costs
        ) as operating_costs
    )
    from statements
),

basic_items as (
    select * replace (
        -- This is an approximation if the statement does not give its unpaid capital and its accruals.
        coalesce(
            fixed_assets, total_assets - current_assets - coalesce(unpaid_capital, 0) - coalesce(accrued_assets, 0)
        ) as fixed_assets,
        coalesce(total_funding, total_assets) as total_funding,
        coalesce(equity, total_assets - total_liabilities) as equity,
        coalesce(financial_debt, short_term_debt + long_term_debt) as financial_debt,
        coalesce(sales, production_value) as sales,
        coalesce(ebit, production_value - operating_costs, ebitda - depreciation) as ebit,
        coalesce(
            net_financial_income, pre_tax_income - ebit - value_adjustments - extraordinary_items
        ) as net_financial_income
    )
    from subtotals
)

select
    * replace (
        coalesce(total_debt, total_liabilities) as total_debt,
        -- Italian statements report reserves and the year's result instead, and those add up to equity less capital.
        coalesce(retained_earnings, equity - share_capital) as retained_earnings,
        coalesce(operating_costs, coalesce(production_value, sales) - ebit) as operating_costs,
        coalesce(ebitda, ebit + depreciation) as ebitda,
        coalesce(value_added, coalesce(ebitda, ebit + depreciation) + personnel) as value_added
    ),
    coalesce(pre_tax_income - extraordinary_items, ebit + net_financial_income) as current_profit,
    net_income + depreciation as cash_flow,
    current_assets - current_liabilities as working_capital
from basic_items
order by position
