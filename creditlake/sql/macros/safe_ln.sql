create macro safe_ln(amount) as
    case when amount > 0 then ln(amount) end
