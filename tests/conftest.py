import signal

from hypothesis.internal.conjecture import providers

# A run started in the background inherits Ctrl-C as ignored, and would pass that on to the commands that it interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP"):  # `nohup` does the same to a hang-up.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

# Hypothesis mixes the constants of all imported local modules into its draws, so a seeded test would get other examples
# beside other tests.
providers.is_local_module_file = lambda _: False
