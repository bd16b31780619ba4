"""The model `gam`: an additive model with a few pairs, which LightGBM fits and which is stored as plain tables."""
