"""Models: their configuration, their files and the bundled weights."""
