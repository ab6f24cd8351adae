"""What all pictures share."""

import io
import warnings

from matplotlib.figure import Figure

from remedcore._report.sections import printable

# Okabe and Ito's colours, which the colour-blind can tell apart, and dashes for paper without colour.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", "-.", ":", (0, (3, 1, 1, 1, 1, 1)))


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return printable(text).replace("$", r"\$")


def as_png(figure: Figure, cropped: bool = True) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=110, bbox_inches="tight" if cropped else None)
    return picture.getvalue()


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(self)
