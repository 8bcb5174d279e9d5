"""What the three Hydra commands share: one-line errors, paths and aliases in overrides, and a sweep's table."""

from dsr.hydra_main.command import announce, hydra_command, in_sweep
from dsr.hydra_main.sweep import SweepTable

__all__ = ["SweepTable", "announce", "hydra_command", "in_sweep"]
