"""Read what a sheet shows beyond its values: merged cells, leading zeros, hidden rows and formulas without results."""
