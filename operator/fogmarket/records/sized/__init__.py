"""What the market keeps of sized pods, their templates and their routes."""
