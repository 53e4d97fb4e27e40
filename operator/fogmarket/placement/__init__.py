"""From exact shares to places for whole pods, starting from what runs."""
