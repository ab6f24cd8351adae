"""The site file's `[uncertainty]`."""

from collections.abc import Sequence

from remedcore._aquifer.definition import Aquifer
from remedcore._errors import InputError, blaming
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._io.site.realizations import read_realizations
from remedcore._io.units import number
from remedcore._planning.problem.aquifers import fewest, idle_keys
from remedcore._planning.problem.definition import OF_SOLUTE, Deviations, Limit, Uncertainty


def read_uncertainty(
    site: schema.Site, reader: Reader, aquifer: Aquifer, limits: Sequence[Limit]
) -> Uncertainty:
    given, own = site.uncertainty, read_realizations(site, reader, aquifer)
    if given.margin >= 1 and any(limit.quantity in OF_SOLUTE for limit in limits):
        raise InputError("uncertainty.margin: is a share of each limit on solute, so it must be less than 1")
    with blaming("uncertainty.detection_limit"):
        traces = tuple(reader.by_solute(given.detection_limit, None))
    drawn = Deviations._make(getattr(given, key) for key in Deviations._fields)
    if own:
        drawn = drawn._replace(conductivity=0.0, plume=given.plume * ("plume" in given.model_fields_set))
    idle = idle_keys(aquifer, drawn)
    reader.warnings += [f"uncertainty.{key}: the site has nothing that it would change" for key in idle]
    if share := given.reliability:
        if own and len(own) < fewest(share):
            raise InputError(
                f"uncertainty.realizations: a reliability of {share:g} takes at least {fewest(share)}, as a "
                f"third of them are kept to check the plan; found {len(own)}"
            )
        if not own and not any(
            drawn._replace(**dict.fromkeys(idle + ["plume"] * (not aquifer.solutes), 0.0))
        ):
            raise InputError("uncertainty.reliability: nothing is uncertain, as every deviation is zero")
    return Uncertainty(
        conductivity=given.conductivity,
        plume=given.plume,
        correlation_length=given.correlation_length,
        noise=given.noise,
        head_error=given.head_error or number("2 cm", "length", reader.units),
        detection_limit=traces,
        caution=given.caution,
        margin=given.margin,
        reliability=share,
        drawn=drawn,
        realizations=own,
    )
