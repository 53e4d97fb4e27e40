"""From a snapshot of objects to a plan of desired state, with reasons. No I/O happens here."""
