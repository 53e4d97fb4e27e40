"""From bids to a certified, rounded plan."""
