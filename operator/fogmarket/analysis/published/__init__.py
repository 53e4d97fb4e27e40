"""Answers from what the operator has published, which a tenant's own rights can read."""
