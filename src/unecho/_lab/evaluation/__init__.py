"""Scoring cancellers on scene sets and recordings."""
