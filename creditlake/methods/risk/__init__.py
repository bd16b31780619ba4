"""Portfolio risk: mixtures, the one-factor loss distribution, recoveries and Basel capital."""
