import signal

# A run started in the background inherits Ctrl-C as ignored, and would pass that on to the commands that it interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
