"""From a plan to what must be done to pods, and what to say while it is not yet done."""
