"""Statistics that describe a sample without a model: box plots, correlations and two-way tables."""
