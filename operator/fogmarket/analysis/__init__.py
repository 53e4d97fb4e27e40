"""Questions about a plan: explain, compare and what-if."""
