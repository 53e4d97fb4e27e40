"""Kubernetes objects as compact records, and the snapshot that a round starts from."""
