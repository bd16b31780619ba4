"""Company accounts: the chart of items, and the providers' layouts that lead onto it."""
