"""Cancelling on sound devices, through PortAudio."""
