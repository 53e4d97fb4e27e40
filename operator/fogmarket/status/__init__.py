"""From a plan to the statuses and annotations that publish it."""
