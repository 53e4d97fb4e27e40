"""Pods that live and die together, across controllers."""
