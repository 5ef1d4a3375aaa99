"""What every adaptation control provides."""

from typing import Any, Protocol

from unecho._lab.twin.observation import Complex, Observation


class Control(Protocol):
    def initial_state(self, taps: Complex) -> Any: ...

    def update(self, state: Any, taps: Complex, seen: Observation, infer: bool) -> tuple[Any, Complex]:
        """The next state and filter taps. A network runs only if `infer`, and otherwise repeats its last output."""
        ...
