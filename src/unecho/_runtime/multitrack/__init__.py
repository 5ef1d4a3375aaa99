"""Listening to the tracks of one recording: which is the mic, which the reference, and which a mix of them."""
