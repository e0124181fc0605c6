"""What is known in a run: the incumbent, the clock, the proof so far, and the model's profile."""

from acpgnn.search.state.state import State

__all__ = ["State"]
