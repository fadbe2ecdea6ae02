"""This project's own search: its start, its sweeps, the handover of beams and the captured power."""
