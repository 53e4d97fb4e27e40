"""What a service with a template asks for, and what its namespace lets it have."""
