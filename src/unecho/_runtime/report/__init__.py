"""Saying what was done to a recording, and why the result may not be what the user hoped for."""
