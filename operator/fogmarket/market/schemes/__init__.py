"""The ways of sharing a cluster that the market is compared with."""
