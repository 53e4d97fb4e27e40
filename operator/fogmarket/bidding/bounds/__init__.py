"""What the admin guarantees to teams, and limits them to."""
