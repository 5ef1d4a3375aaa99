"""An adaptation control that a user writes: its base class, its file, and the filter under it."""
