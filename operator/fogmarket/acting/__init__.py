"""What the steps after the clearing share: actions on pods, reports, and memory of refusals."""
