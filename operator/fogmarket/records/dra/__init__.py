"""Devices that a DRA driver publishes, and the goods that the market makes of them."""
