"""Adapters for voice-agent frameworks. Each is a module that needs the extra of its name."""
