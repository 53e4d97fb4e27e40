"""The mathematics of the market: arrays in, arrays out."""
