"""The operator: watch, snapshot, clear, plan, apply."""
