"""The object that `replication` returns."""

from dataclasses import dataclass, field
from typing import Any

from cpcscreen.engine.analyses import replication
from cpcscreen.engine.figures.replication import INCHES, draw_replication


@dataclass(frozen=True)
class Replication(replication.Replication):
    __doc__ = replication.Replication.__doc__

    _compared: replication.Compared = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the first study's effects against the second's on matplotlib axes, and return them."""
        import matplotlib.pyplot as plt

        draw_replication(axes := ax or plt.subplots(figsize=INCHES, layout="constrained")[1], self._compared)
        return axes
