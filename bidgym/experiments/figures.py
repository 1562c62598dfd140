"""What all plots share."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Style = dict[str, Any]
LEARNED: Style = {"linestyle": "-", "linewidth": 3.0, "alpha": 0.5}
THEORY: Style = {"linestyle": "--", "linewidth": 1.2}


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure. A name in a script that the font lacks is no reason for a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(path, dpi=130)
