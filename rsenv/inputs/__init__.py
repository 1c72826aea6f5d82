"""Selection when the simulator's inputs are estimated from data."""

from rsenv.inputs.sources import InputData

__all__ = ["InputData"]
