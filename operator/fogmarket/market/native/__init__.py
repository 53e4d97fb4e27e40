"""An interior-point method that uses the market's structure."""
