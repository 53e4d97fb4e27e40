"""Supply, budgets, demand, and where each service can run."""
