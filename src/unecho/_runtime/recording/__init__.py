"""Cancelling in a whole recording, which allows planning ahead."""
