"""Cancelling in a recording that arrives as it is made, and so cannot be read ahead."""
