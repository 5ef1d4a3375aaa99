"""Pictures of what a canceller did, and words for what is wrong with a recording."""
