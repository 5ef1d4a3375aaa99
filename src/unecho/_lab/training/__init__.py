"""Training on Lightning, from a TOML configuration to a model file."""
