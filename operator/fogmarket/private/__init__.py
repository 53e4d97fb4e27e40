"""Clearing by the tenants' own processes, which keep their demands to themselves."""
