"""What becomes of each option and array in the files of MODFLOW 6 that are read.

Any other option is named in a warning, so that a later version's cannot change the answer in silence.
"""

# Output, names, and the choice among numerical methods.
_EVERYWHERE = (
    "print_input print_flows save_flows export_array_ascii export_array_netcdf obs6 boundnames dev_no_newton"
)
_NAME_FILE = "list netcdf netcdf_mesh2d netcdf_structured"
_STRESS = "auxiliary aux auxmultname ts6 readarraygrid"
_DIS = "nogrb grb6 ncf6"

# For each kind of file: the options that are carried over or are named where they matter, and the harmless.
_OPTIONS = {
    "mfsim": ("", "continue nocheck memory_print_option profile_option maxerrors hpc6"),
    "tdis": ("time_units start_date_time", "ats6"),
    "gwf": ("newton", _NAME_FILE),
    "gwt": ("", f"{_NAME_FILE} dependent_variable_scaling"),
    "dis": ("length_units xorigin yorigin angrot crs", _DIS),
    "disv": ("length_units xorigin yorigin angrot crs", _DIS),
    "disu": ("length_units xorigin yorigin angrot crs", f"{_DIS} vertical_offset_tolerance"),
    "npf": (
        "alternative_cell_averaging thickstrt variablecv perched rewet xt3d k22overk k33overk tvk6",
        "save_specific_discharge save_saturation dev_omega highest_cell_saturation",
    ),
    "sto": ("storagecoefficient ss_confined_only tvs6", ""),
    "ic": ("", ""),
    "chd": (_STRESS, ""),
    # A mover acts through the package MVR, which is named.
    "wel": (f"{_STRESS} auto_flow_reduce flow_reduction_length", "auto_flow_reduce_csv mover"),
    "ghb": (_STRESS, "mover"),
    "riv": (_STRESS, "mover"),
    "drn": (f"{_STRESS} auxdepthname dev_cubic_scaling", "mover"),
    "rch": (f"{_STRESS} readasarrays fixed_cell tas6", ""),
    "evt": (f"{_STRESS} readasarrays fixed_cell tas6 surf_rate_specified", ""),
    "hfb": ("", ""),
    "gnc": ("", "explicit"),
    "adv": ("", "scheme ats_percel"),
    "dsp": ("xt3d_off", "xt3d_rhs"),
    "mst": ("first_order_decay zero_order_decay sorption sorbtion", "sorbate"),
    "ist": ("first_order_decay zero_order_decay sorption sorbtion", "sorbate cim budget budgetcsv"),
    "ssm": ("", ""),
    "cnc": (_STRESS, ""),
    "src": (f"{_STRESS} highest_saturated", ""),
}
KNOWN = {
    kind: frozenset(f"{read} {harmless} {_EVERYWHERE}".split()) for kind, (read, harmless) in _OPTIONS.items()
}

DIMENSIONS = {"dis": ("nlay", "nrow", "ncol"), "disv": ("nlay", "ncpl"), "disu": ("nodes",)}
BY_CONNECTION = ("ja", "ihc", "cl12", "hwva", "angldegx")
ARRAYS = {
    "dis": ("delr", "delc", "top", "botm", "idomain"),
    "disv": ("top", "botm", "idomain"),
    "disu": ("top", "bot", "area", "idomain", "iac", *BY_CONNECTION),
    "npf": ("icelltype", "k", "k22", "k33", "angle1", "angle2", "angle3", "wetdry"),
    "sto": ("iconvert", "ss", "sy"),
    "ic": ("strt",),
    "dsp": ("diffc", "alh", "alv", "ath1", "ath2", "atv"),
    "mst": ("porosity", "decay", "decay_sorbed", "bulk_density", "distcoef", "sp2"),
    "ist": (
        "porosity",
        "volfrac",
        "zetaim",
        "cim",
        "decay",
        "decay_sorbed",
        "bulk_density",
        "distcoef",
        "sp2",
    ),
}
# The values that follow the cell in a stress package's rows. AUXMULTNAME scales the second, or the only one.
COLUMNS = {
    "chd": ("head",),
    "wel": ("q",),
    "ghb": ("bhead", "cond"),
    "riv": ("stage", "cond", "rbot"),
    "drn": ("elev", "cond"),
    "rch": ("recharge",),
    "evt": ("surface", "rate", "depth"),
    "cnc": ("conc",),
    "src": ("smassrate",),
}
CARRIED = {
    "gwf": ("dis", "npf", "sto", "ic", "chd", "ghb", "riv", "drn", "rch", "wel"),
    "gwt": ("dis", "mst", "ist", "dsp", "ic", "adv", "cnc", "src", "ssm"),
}
PASSED_OVER = ("oc", "obs")
