"""Simulating, training and evaluating. Needs the `lab` extra; the runtime never imports it."""
