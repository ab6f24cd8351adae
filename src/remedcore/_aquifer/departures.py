"""How one of a site's possible aquifers differs from the site's own."""

from dataclasses import dataclass

from remedcore._aquifer.fields import Value


@dataclass(frozen=True)
class Departure:
    """Factors on every conductivity, the first plume, the recharge, the distribution coefficients, and all
    that brings solute in. `rises` has what is added to the level of each boundary that has one.

    `instead` has horizontal conductivities that take the place of the site's, whose anisotropy stays: one for
    each layer, or one for the mean over all of them.
    """

    conductivity: Value = 1.0
    plume: Value = 1.0
    recharge: float = 1.0
    sorption: float = 1.0
    source: float = 1.0
    rises: tuple[float, ...] = ()
    instead: tuple[Value, ...] = ()

    @property
    def stresses(self) -> bool:
        """Whether it changes what the outside does to the aquifer."""
        return any(self.rises) or self.recharge != 1 or self.source != 1


AS_GIVEN = Departure()
