"""Ready-made programs from conda-forge."""
