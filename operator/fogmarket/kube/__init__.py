"""Talking to the API server: credentials, requests, and watches that keep a store current."""
