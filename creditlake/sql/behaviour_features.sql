-- Compute the features of each account in each month, from that month and earlier ones.
-- If the previous month is missing, the current month replaces it, so that a new account has no missing features.
--
-- Except for ln_limit, the features named ln_* are not logarithms. They use the inverse hyperbolic sine,
-- asinh(x) = ln(x + sqrt(x * x + 1)), which is like a logarithm but is also defined for zero and negative amounts.
-- Stored models and configurations use these names. Each has a note in Behavioural.feature_notes.
--
-- Input:
--   history: position, _entity, month (consecutive numbers), status, balance, payment, credit_limit
with account_months as (
    select
        *,
        greatest(status, 0) + 0 * status as arrears,  -- adding 0 * status keeps a null, which greatest() ignores
        ratio(balance, credit_limit) as utilisation,
        coalesce(last(status) over one_month_ago, status) as status_before,
        coalesce(last(balance) over one_month_ago, balance) as balance_before,
        coalesce(last(payment) over one_month_ago, payment) as payment_before,
        -- A payment settles the previous month's bill. If nothing was owed, the bill counts as paid in full.
        case
            when balance_before <= 0 then 1
            when payment + balance_before is not null then least(payment / balance_before, 2)
        end as payment_ratio,
        -- A round amount was chosen by the borrower. An exact one is usually a whole bill or a direct debit.
        (payment > 0)::int * ((payment % 10 = 0)::int + (payment % 100 = 0)::int + (payment % 1000 = 0)::int)
            as payment_roundness
    from history
    window one_month_ago as (partition by _entity order by month range between 1 preceding and 1 preceding)
)

select
    arrears as latest_arrears,
    (arrears > 0)::double as in_arrears,
    status_before as status_1m_ago,
    first(status) over three_months as status_2m_ago,
    max(arrears) over three_months as worst_arrears_3m,
    max(arrears) over twelve_months as worst_arrears_12m,
    avg((arrears > 0)::double) over six_months as share_of_months_in_arrears_6m,
    coalesce(month - max(month) filter (arrears > 0) over twelve_months, 12) as months_since_arrears,
    avg(status) over six_months as mean_status_6m,

    asinh(balance) as ln_balance,
    asinh(avg(balance) over six_months) as ln_mean_balance_6m,
    asinh(balance - balance_before) as ln_balance_change_1m,
    asinh(
        (balance - first(balance ignore nulls) over six_months) / greatest(month - min(month) over six_months, 1)
    ) as ln_balance_trend_6m,
    asinh(stddev_pop(balance) over six_months) as ln_balance_volatility_6m,

    safe_ln(credit_limit) as ln_limit,
    asinh(credit_limit - balance) as ln_headroom,
    utilisation,
    avg(utilisation) over six_months as mean_utilisation_6m,
    max(utilisation) over six_months as peak_utilisation_6m,

    asinh(payment) as ln_payment,
    asinh(payment_before) as ln_payment_1m_ago,
    asinh(avg(payment) over six_months) as ln_mean_payment_6m,
    avg((payment <= 0)::double) over six_months as share_of_months_unpaid_6m,
    payment_ratio,
    avg(payment_ratio) over six_months as mean_payment_ratio_6m,
    ratio(payment, abs(balance) + abs(payment) + 1) as payment_to_balance,
    asinh(balance - balance_before + payment) as ln_spending,

    -- A status means something else when nothing is owed: the account is dormant, or has just been paid off.
    status * (balance > 0)::int as status_with_balance,
    -- Adding 0 times an amount keeps a null, because an unknown amount does not show that the event never happened.
    coalesce(month - max(month) filter (balance > 0) over twelve_months, 12 + 0 * balance) as months_since_balance,
    coalesce(
        month - max(month) filter (payment <= 0 and balance_before > 0) over eleven_months,
        12 + 0 * payment * balance_before
    ) as months_since_missed_payment,
    asinh(min(payment) over six_months) as ln_lowest_payment_6m,
    payment_roundness,
    avg(payment_roundness) over six_months as mean_payment_roundness_6m,
    avg((payment > 0 and payment_roundness = 0)::double) over six_months as share_of_months_with_exact_payment_6m
from account_months
window
    three_months as (partition by _entity order by month range 2 preceding),
    six_months as (partition by _entity order by month range 5 preceding),
    -- A missed payment depends on the month before it, so this window also reads twelve months.
    eleven_months as (partition by _entity order by month range 10 preceding),
    twelve_months as (partition by _entity order by month range 11 preceding)
order by position
