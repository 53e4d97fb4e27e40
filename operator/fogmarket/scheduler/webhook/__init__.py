"""The mutating webhook that gives new pods of enrolled namespaces our scheduler."""
