"""The streaming canceller: Python's side of the engine."""
