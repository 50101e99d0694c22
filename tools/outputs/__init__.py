"""The files that commands write: where they may go, and how they get there without costing an earlier one."""
