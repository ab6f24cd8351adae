"""A host drives the aquifer through the Basic Model Interface, and pumps where the water is polluted.

Run it beside the site from `remedcore example chang-hsiao`.
"""

import numpy as np

from remedcore.bmi import Bmi

SOLUTE, RATES = "groundwater_solute__mass_concentration", "well_water__volume_flow_rate"


def places(model: Bmi, name: str) -> np.ndarray:
    grid = model.get_var_grid(name)
    x, y = np.empty((2, model.get_grid_size(grid)))
    return model.get_grid_x(grid, x) + 1j * model.get_grid_y(grid, y)


model = Bmi()
model.initialize("chang-hsiao.toml")
nearest = np.abs(places(model, RATES)[:, None] - places(model, SOLUTE)).argmin(axis=1)
plume, pumped = model.get_value_ptr(SOLUTE), []
while model.get_current_time() < model.get_end_time():
    pumped.append(np.where(plume[nearest] > 20, 8.0, 0.0))
    model.set_value(RATES, pumped[-1])
    model.update()
print(f"the peak is {plume.max():.1f} {model.get_var_units(SOLUTE)}")
model.finalize()
