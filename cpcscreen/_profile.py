"""The object that `profile` returns."""

from typing import Any

from cpcscreen.engine.analyses import profile
from cpcscreen.engine.figures.one_feature import draw_profile


class Profile(profile.Profile):
    __doc__ = profile.Profile.__doc__

    def plot(self) -> Any:
        """A matplotlib figure with the scatter plot and the heat map."""
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(9, 3.8), layout="constrained")
        draw_profile(figure, self)
        return figure
