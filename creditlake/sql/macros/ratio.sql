-- Null unless the denominator is positive: a loss over negative equity is no good return.
create macro ratio(numerator, denominator) as
    case when denominator > 0 then numerator / denominator end
