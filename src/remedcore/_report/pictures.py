"""What all pictures share."""

import io
import warnings

from matplotlib.figure import Figure

from remedcore._report.summary import printable


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return printable(text).replace("$", r"\$")


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=110, bbox_inches="tight")
    return picture.getvalue()
