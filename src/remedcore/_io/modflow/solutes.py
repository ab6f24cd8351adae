"""MODFLOW's transport models under the site file's keys."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError
from remedcore._io.modflow.loading import Model, Package, Simulation
from remedcore._io.modflow.properties import ByCell, filled

_INACTIVE_POROSITY = 1e-3
UNCONSERVED = (
    "IST: MODFLOW does not conserve mass where immobile solids sorb nonlinearly, so its plume differs"
)


@dataclass(frozen=True, eq=False)
class Solute:
    """`own` has its diffusion, distribution coefficient and decay, and `plumes` its first concentrations."""

    own: ByCell
    plumes: ByCell
    isotherm: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _Domain:
    """For each whole volume: its water and solids, and what these hold of a unit concentration."""

    water: Floats
    solids: Floats
    sorbed: Floats
    rates: tuple[Floats, Floats]
    isotherm: tuple[str, float] | None


def of_transport(simulation: Simulation, active: Flags, mass: float) -> tuple[ByCell, list[Solute]]:
    """Return what the solutes share, and each one. `mass` is that of a unit concentration and volume."""
    readers = [_Transport(simulation, model, active) for model in simulation.transports]
    shared = readers[0].shared()
    density = np.max([one.solids for one in readers], axis=0)
    if any(len(one.domains) > 1 for one in readers):
        apart = [_ratio(one.sorbed - one.domains[0].sorbed, one.sorbed) for one in readers]
        shared["immobile_sorbent"] = np.max(apart, axis=0)
    for one in readers[1:]:
        own = one.shared()
        differing = [key for key in own if not _alike(own[key], shared.get(key, 0.0), active)]
        for key in [*differing, *sorted(shared.keys() - own.keys() - {"immobile_sorbent"})][:1]:
            simulation.uncarried[one.model.name.upper()] = f"a second GWT model with another {key}"
    for one, share in zip(readers, apart, strict=True) if "immobile_sorbent" in shared else ():
        if not _alike(share, shared["immobile_sorbent"], one.sorbed > 0):
            simulation.uncarried["DISTCOEF"] = "solutes that sorb in other proportions in the two domains"
    return shared | {"bulk_density": density}, [one.solute(density, mass) for one in readers]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def _alike(one: Floats, other: Floats | float, where: Flags) -> bool:
    return bool(np.isclose(one, other, rtol=1e-6, atol=0)[where].all())


class _Transport:
    def __init__(self, simulation: Simulation, model: Model, active: Flags) -> None:
        self._simulation, self.model, self._active = simulation, model, active
        if (mst := simulation.package(model, "mst")) is None:
            raise InputError("the transport model has no MST package, and so no porosity")
        self._name_what_is_lost()
        self._ist, self._filled = simulation.package(model, "ist"), filled(simulation, active)
        apart = simulation.required(self._ist, "volfrac") if self._ist else 0 * self._filled
        self.domains = [
            self._domain(mst, 1 - apart),
            *([self._domain(self._ist, apart)] if self._ist else []),
        ]
        self.solids: Floats = np.sum([one.solids for one in self.domains], axis=0)
        self.sorbed: Floats = np.sum([one.sorbed for one in self.domains], axis=0)

    def _name_what_is_lost(self) -> None:
        simulation, model, lost = self._simulation, self.model, self._simulation.uncarried
        own, theirs = (simulation.package(one, "dis") for one in (model, simulation.flow))
        if not own or not theirs or tuple(map(own.dimension, ("nlay", "nrow", "ncol"))) != simulation.shape:
            raise InputError("the transport model's grid is not the flow model's")
        active = simulation.domain > 0
        if ((simulation.by_cell(own, "idomain", 1) > 0) != active).any():
            lost["IDOMAIN"] = "the transport model's own inactive cells"
        for name, used in (("delr", ...), ("delc", ...), ("top", active[0]), ("botm", active)):
            if not np.allclose(simulation.required(own, name)[used], simulation.required(theirs, name)[used]):
                lost[name.upper()] = "the transport model's own sizes of cells"
        if simulation.package(model, "adv") is None:
            lost["ADV"] = "a transport model without ADV, whose solute does not move with the water"
        if (mixing := simulation.package(model, "ssm")) and mixing.lines("fileinput"):
            lost["SPC"] = "SSM's concentrations from files of their own"
        if len(simulation.packages(model, "ist")) > 1:
            lost["IST"] = "more than one immobile domain"

    def _domain(self, package: Package, share: Floats) -> _Domain:
        simulation, share = self._simulation, share * self._filled * self._active
        if package.option("zero_order_decay"):
            simulation.uncarried["ZERO_ORDER_DECAY"] = f"{package.kind.upper()}'s decay at a fixed rate"
        keys = (key for key in ("sorption", "sorbtion") if package.option(key))
        sorption = next((package.word(key).upper() or "LINEAR" for key in keys), "")
        density, coefficient, second = (
            simulation.by_cell(package, name, 0.0) for name in ("bulk_density", "distcoef", "sp2")
        )
        isotherm, seconds = None, second[share * density * coefficient > 0]
        if sorption in ("FREUNDLICH", "LANGMUIR") and sorption not in simulation.waived:
            if len(seconds) and np.ptp(seconds) > 1e-9 * seconds.max():
                simulation.uncarried[sorption] = "an isotherm whose SP2 differs from cell to cell"
            isotherm = (sorption, float(seconds[0])) if len(seconds) else None
            coefficient = coefficient * (second if sorption == "LANGMUIR" else 1)
        elif sorption != "LINEAR":
            simulation.uncarried |= {sorption: "sorption that is not linear"} if sorption else {}
            density = 0 * density
        decays = bool(package.option("first_order_decay"))
        dissolved, sorbed = (
            decays * simulation.by_cell(package, name, 0.0) for name in ("decay", "decay_sorbed")
        )
        water = share * simulation.required(package, "porosity")
        return _Domain(water, share * density, share * density * coefficient, (dissolved, sorbed), isotherm)

    def shared(self) -> ByCell:
        simulation, active, notes = self._simulation, self._active, self._simulation.notes
        dsp = simulation.package(self.model, "dsp")
        along, across = (simulation.by_cell(dsp, name, 0.0) for name in ("alh", "ath1"))
        down = simulation.by_cell(dsp, "ath2", across)
        others = simulation.by_cell(dsp, "alv", along) != along, simulation.by_cell(dsp, "atv", down) != down
        if len(active) > 1 and np.any(others):
            notes.append("DSP: ALV and ATV, for vertical flow, are taken to equal ALH and ATH2")
        if dsp and dsp.option("xt3d_off") and (along != across)[active].any():
            notes.append(
                "DSP: with XT3D_OFF, MODFLOW spreads a plume more widely where flow crosses the grid's rows"
            )
        found = {
            "porosity": np.where(active, self.domains[0].water, _INACTIVE_POROSITY),
            "longitudinal_dispersivity": along,
            "transverse_dispersivity": across,
            "vertical_dispersivity": down,
        }
        if self._ist:
            found["immobile_porosity"] = self.domains[1].water
            found["exchange_rate"] = active * self._filled * simulation.required(self._ist, "zetaim")
            if simulation.by_cell(simulation.package(simulation.flow, "npf"), "icelltype", 0).any():
                notes.append(
                    "IST: MODFLOW has immobile water above the water table too, and the site has not"
                )
        return found

    def _decay(self) -> Floats:
        """With linear sorption in one domain, the two rates act as one on the whole mass."""
        phases = [
            pair for one in self.domains for pair in zip((one.water, one.sorbed), one.rates, strict=True)
        ]
        held, first = np.sum([part for part, _ in phases], axis=0), phases[0][1]
        mean = first + _ratio(np.sum([part * (rate - first) for part, rate in phases], axis=0), held)
        merges = len(self.domains) == 1 and not self.domains[0].isotherm
        if not merges and not all(_alike(rate, mean, part > 0) for part, rate in phases):
            self._simulation.uncarried["DECAY"] = (
                "rates of decay that differ between phases or domains; their mean would stand"
            )
        return np.asarray(mean)

    def solute(self, density: Floats, mass: float) -> Solute:
        simulation, model = self._simulation, self.model
        isotherms = {one.isotherm for one in self.domains if one.sorbed.any()}
        isotherm: dict[str, Any] = {}
        for kind, second in filter(None, isotherms):
            if len(isotherms) > 1:
                simulation.uncarried[kind] = "another isotherm in each domain"
            isotherm = {
                kind.lower(): {"exponent": second} if kind == "FREUNDLICH" else {"capacity": second * mass}
            }
        if isotherm and self._ist:
            simulation.notes.append(UNCONSERVED)
        coefficient = _ratio(self.sorbed, density)
        # What no solids sorb may be anything, and one number is the plainest.
        coefficient = np.where(density > 0, coefficient, coefficient.max())
        own = {
            "diffusion": simulation.by_cell(simulation.package(model, "dsp"), "diffc", 0.0),
            "distribution_coefficient": coefficient,
            "decay": self._decay(),
        }
        plumes = {"initial": simulation.by_cell(simulation.package(model, "ic"), "strt", 0.0)}
        plumes |= {"initial_immobile": simulation.by_cell(self._ist, "cim", 0.0)} if self._ist else {}
        return Solute(own, {key: np.maximum(plumes[key], 0) * self._active for key in plumes}, isotherm)
