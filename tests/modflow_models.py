"""Small MODFLOW 6 models, written as plain text, and MODFLOW's own answers to them.

With ``mf6`` on the PATH, ``python tests/modflow_models.py [NAME...]`` makes the stored answers afresh.
"""

import struct
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ANSWERS = Path(__file__).parent / "reference" / "modflow6.npz"
LAYERS, ROWS, COLUMNS = SHAPE = 3, 5, 7
WIDTHS, HEIGHTS = np.array([30.0, 25, 20, 15, 20, 25, 35]), np.array([25.0, 20, 15, 20, 30])
XS, YS = np.append(0, WIDTHS.cumsum()), HEIGHTS.sum() - np.append(0, HEIGHTS.cumsum())
SOLVER = """OUTER_DVCLOSE 1e-8\nOUTER_MAXIMUM 900
UNDER_RELAXATION DBD\nUNDER_RELAXATION_THETA 0.8\nUNDER_RELAXATION_KAPPA 0.1\nUNDER_RELAXATION_GAMMA 0"""
LINEAR = "INNER_MAXIMUM 300\nINNER_DVCLOSE 1e-11\nINNER_RCLOSE 1e-9\nLINEAR_ACCELERATION BICGSTAB"
SERIES = """BEGIN ATTRIBUTES\nNAMES stepped sloping ending\nMETHODS stepwise linear linearend\nSFACS 1 2 0.5
END ATTRIBUTES
BEGIN TIMESERIES\n0 -20 13 40\n50 -45 13.8 90\n95 -10 12.6 10\n400 -30 14 60\nEND TIMESERIES\n"""


def uneven(mean, spread, seed):
    """A field that differs from cell to cell."""
    return np.round(mean * (1 + spread * np.sin(seed + 1.7 * np.arange(np.prod(SHAPE)) ** 1.3)), 9).reshape(
        SHAPE
    )


def line(*words):
    return " ".join(f"{word:.10g}" if isinstance(word, float) else str(word) for word in words)


def block(name, *lines):
    return "\n".join([f"BEGIN {name}", *filter(None, lines), f"END {name}\n"])


@dataclass
class Model:
    """Water runs east, between `heads`, through three layers whose tops lie near 30, 20 and 10.

    They `rise` in the last of three periods. The first period may be `steady`, though there is storage.
    A text such as `npf` holds that package's options, parted by semicolons. `arrays` adds to a package's own.
    A `sparing` model repeats no array that stays the same.
    """

    grid: str = "dis"
    style: str = "internal"
    placed: str = ""
    holes: bool = False
    heads: tuple = (27.0, 23.0)
    rise: float = 0.0
    steady: bool = True
    convertible: int = 0
    newton: str = ""
    npf: str = ""
    sto: str | None = None
    stresses: str = ""
    options: str = ""
    timed: bool = False
    sparing: bool = False
    solutes: int = 1
    scheme: str = "upstream"
    dsp: str | None = "XT3D_OFF"
    mst: str = ""
    ist: tuple = ()
    ssm: str = "AUX"
    carried: float = 1.0
    sources: str = ""
    apart: bool = False
    arrays: dict | None = None

    def write(self, folder):
        """Return the site's table ``[modflow]``."""
        self.folder = folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        flow = self._flow()
        if not self.apart:
            self._simulation([flow, *map(self._transport, range(self.solutes))], 4)
            return {"simulation": str(folder / "mfsim.nam")}
        self._simulation([flow], 4 if self.sto is not None else 1)
        self.folder = folder / "transport"
        self.folder.mkdir(exist_ok=True)
        self._simulation([self._transport(0)], 4)
        return {"simulation": str(folder / "mfsim.nam"), "transport": str(self.folder / "mfsim.nam")}

    def _file(self, name, *blocks):
        (self.folder / name).write_text("\n".join(blocks))
        return name

    def _package(self, model, kind, options, *blocks, name=None):
        name = name or kind
        file = self._file(f"{model}.{name}", block("OPTIONS", *options.split(";")), *blocks)
        return f"{kind.upper()}6 {file} {name}"

    def _simulation(self, models, steps):
        periods = block("PERIODDATA", f"40 {steps} 1", f"60 {steps} 1.3", f"50 {steps} 1")
        self._file("time.tdis", block("OPTIONS", "TIME_UNITS days"), block("DIMENSIONS", "NPER 3"), periods)
        for _, name in models:
            self._file(f"{name}.ims", block("NONLINEAR", SOLVER), block("LINEAR", LINEAR))
        self._file(
            "mfsim.nam",
            block("TIMING", "TDIS6 time.tdis"),
            block("MODELS", *(f"{kind} {name}.nam {name}" for kind, name in models)),
            block(
                "EXCHANGES", *(f"GWF6-GWT6 {self._file('none.exg')} flow {name}" for _, name in models[1:])
            ),
            block("SOLUTIONGROUP 1", *(f"IMS6 {name}.ims {name}" for _, name in models)),
        )

    def _array(self, owner, name, values):
        values = np.asarray(values)
        if not values.ndim:
            return f"{name}\nCONSTANT {values}"
        whole, file, rows = (
            values.dtype.kind == "i",
            f"{owner} {name}.dat",
            values.reshape(-1, values.shape[-1]),
        )
        if self.style == "binary":
            header = struct.pack("<2i2d16s3i", 1, 1, 1, 1, name.encode().rjust(16), values.size, 1, 1)
            (self.folder / file).write_bytes(header + values.astype("<i4" if whole else "<f8").tobytes())
            return f"{name}\nOPEN/CLOSE '{file}' (BINARY)"
        if self.style == "external":
            self._file(file, *(line(*row) for row in (rows if whole else rows / 4)), "")
            return f"{name}\nOPEN/CLOSE '{file}' FACTOR {1 if whole else 4.0} IPRN 0"
        if self.style == "layered" and values.ndim == 3:
            layers = ("\n".join(["internal", *(",".join(map(str, row)) for row in one)]) for one in values)
            return "\n".join([f"{name.upper()} layered  # a comment", *layers])
        return "\n".join([name, "INTERNAL", *(line(*row) for row in rows)])

    def _data(self, owner, title="GRIDDATA", **arrays):
        arrays |= (self.arrays or {}).get(owner, {})
        return block(title, *(self._array(owner, *one) for one in arrays.items() if one[1] is not None))

    def _cell(self, layer, row, column):
        """All three count from one."""
        if self.grid == "dis":
            return layer, row, column
        within = (row - 1) * COLUMNS + column
        return (
            ((layer - 1) * ROWS * COLUMNS + within,)
            if self.grid in ("disu", "staggered")
            else (layer, within)
        )

    def _outlines(self, layers):
        """Rectangles; or else skewed quadrilaterals, or hexagons."""
        row, column = np.indices((ROWS + 1, 2 * COLUMNS + 2))
        x, y = np.interp(column / 2, np.arange(COLUMNS + 2), [*XS, XS[-1] + 30]), YS[row]
        if self.grid == "skewed":
            x, y = x + 3 * np.sin(2 * row + column), y + 3 * np.cos(row + 1.5 * column)
        if hexagons := self.grid == "hexagons":
            y = y + 3 * (-1.0) ** (row + column + 1)
        points, rings, steps = np.column_stack([x.ravel(), y.ravel()]), [], [0, 1, 2] if hexagons else [0, 2]
        for row, column in list(np.ndindex(ROWS, COLUMNS)) * layers:
            upper = row * x.shape[1] + 2 * column + row % 2 * hexagons + np.array(steps)
            rings.append(np.append(upper, upper[::-1] + x.shape[1]))
        cells = (line(at, *points[one].mean(axis=0), len(one), *one + 1) for at, one in enumerate(rings, 1))
        vertices = block("VERTICES", *(line(at, *point) for at, point in enumerate(points, 1)))
        return f"NVERT {len(points)}", vertices, block("CELL2D", *cells)

    def _grid(self, model):
        levels = np.array([30.0, 20, 10, 0])[:, None, None] + uneven(1, 1, 0)[[0, 1, 2, 0]] - 1
        domain, options = np.ones(SHAPE, int) if self.holes else None, f"LENGTH_UNITS meters;{self.placed}"
        if self.holes:
            domain[0, 0, 2], domain[0, 0, 6] = 0, 0 if self.grid == "disu" else -1
            domain[:, 0, 3], domain[2, 4, 2], domain[1, 1:3, 4] = 0, 0, 0 if self.grid == "disu" else -1
        if self.grid == "dis":
            sizes = block("DIMENSIONS", f"NLAY {LAYERS}", f"NROW {ROWS}", f"NCOL {COLUMNS}")
            data = self._data(
                "dis", delr=WIDTHS, delc=HEIGHTS, top=levels[0], botm=levels[1:], idomain=domain
            )
            return self._package(model, "dis", options, sizes, data)
        if self.grid not in ("disu", "staggered"):
            count, *outlines = self._outlines(1)
            sizes = block("DIMENSIONS", f"NLAY {LAYERS}", f"NCPL {ROWS * COLUMNS}", count)
            data = self._data("dis", top=levels[0], botm=levels[1:], idomain=domain)
            return self._package(model, "disv", options, sizes, data, *outlines)
        areas, rows, level = np.outer(HEIGHTS, WIDTHS), [], 1 + (self.grid == "staggered")
        for cell, (layer, row, column) in enumerate(np.ndindex(SHAPE)):
            rows.append((cell, cell, 1, 0, 0, 0))
            thick, wide, high = -np.diff(levels[:, row, column])[layer], WIDTHS[column], HEIGHTS[row]
            for there, step, *face in (
                (layer > 0, -ROWS * COLUMNS, 0, thick / 2, wide * high, 0),
                (row > 0, -COLUMNS, level, high / 2, wide, 90),
                (column > 0, -1, level, wide / 2, high, 180),
                (column < COLUMNS - 1, 1, level, wide / 2, high, 0),
                (row < ROWS - 1, COLUMNS, level, high / 2, wide, 270),
                (layer < LAYERS - 1, ROWS * COLUMNS, 0, thick / 2, wide * high, 0),
            ):
                rows += [(cell, cell + step, *face)] * there
        cells, others, kinds, lengths, widths, angles = map(np.array, zip(*rows, strict=True))
        count, *outlines = self._outlines(LAYERS)
        joins = {"iac": np.bincount(cells), "ja": others + 1, "ihc": kinds, "cl12": lengths, "hwva": widths}
        return self._package(
            model,
            "disu",
            options,
            block("DIMENSIONS", f"NODES {np.prod(SHAPE)}", f"NJA {len(rows)}", count),
            self._data(
                "dis", top=levels[:-1], bot=levels[1:], area=np.tile(areas.ravel(), 3), idomain=domain
            ),
            self._data("joins", "CONNECTIONDATA", **joins, angldegx=angles * 1.0),
            *outlines,
        )

    def _list(self, model, kind, periods, options="", sizes=""):
        """`periods` has rows of a cell and its values. In the flow model, each gets its concentrations."""
        carries, blocks = model == "flow" and kind != "hfb", []
        options += f";{self.options}" * (kind in self.stresses or kind in self.sources)
        if self.timed and kind != "hfb":
            options += f";TS6 FILEIN {self._file(f'{model}.{kind}.ts', SERIES)}"
        more = [*(f"c{at}" for at in range(self.solutes if carries else 0)), "extra"] * (kind != "hfb")
        for period, rows in periods.items():
            table = []
            for at, (cell, *values) in enumerate(rows):
                carried = [
                    self.carried * (3 + 5 * at + len(kind) * period) / (1.0 + one)
                    for one in range(len(more) - 1)
                ]
                if carried and self.timed and at == 1:
                    carried[0] = "ending"
                table.append([*self._cell(*cell), *values, *carried, *[0.8 + 0.1 * at][: len(more)]])
            texts = [line(*row, *["'a name'"] * ("BOUNDNAMES" in options)) for row in table]
            file = f"{model}.{kind}.{period}"
            if self.style == "external" and rows:
                texts = [f"OPEN/CLOSE {self._file(file, *texts, '')}"]
            elif self.style == "binary" and rows and kind != "hfb":
                axes = len(self._cell(1, 1, 1))
                packed = (struct.pack(f"<{axes}i{len(row) - axes}d", *row) for row in table)
                (self.folder / file).write_bytes(b"".join(packed))
                texts = [f"OPEN/CLOSE {file} (BINARY)"]
            blocks.append(block(f"PERIOD {period}", *texts))
        most = line("MAXHFB" if kind == "hfb" else "MAXBOUND", max(map(len, periods.values())))
        options = f"AUXILIARY {line(*more)};" * bool(more) + options
        return self._package(model, kind, options, block("DIMENSIONS", most, sizes), *blocks)

    def _areal(self, kind, **arrays):
        options, first = "READASARRAYS;AUXILIARY c0 extra;" + self.options, next(iter(arrays))
        arrays |= {"c0": uneven(4, 0.5, 1)[0], "extra": uneven(1, 0.4, 2)[0]}
        periods = [self._data(kind, "PERIOD 1", **arrays)]
        later = {} if self.sparing else arrays
        periods.append(self._data(f"{kind}3", "PERIOD 3", **later | {first: 2 * arrays[first]}))
        if self.timed:
            times = (
                block(f"TIME {at}", f"CONSTANT {rate}") for at, rate in ((0, 1e-3), (70, 6e-3), (200, 0))
            )
            self._file("rain.tas", block("ATTRIBUTES", "NAME rain", "METHOD linear"), *times)
            options += ";TAS6 FILEIN rain.tas"
            periods = [block("PERIOD 1", f"{first} TIMEARRAYSERIES rain"), block("PERIOD 3") * self.sparing]
        return self._package("flow", kind, options, *periods)

    def _stress(self, kind):
        (west, east), timed = self.heads, self.timed
        mid, tops = (west + east) / 2, [(1, row, column) for row in (2, 3, 4) for column in range(2, 7)]
        if kind == "chd":
            rows = [((3, row, 1), west + row / 10) for row in range(1, 6)]
            rows += [((3, row, 7), east - row / 7) for row in range(1, 6)]
            return self._list("flow", kind, {1: rows, 3: [(at, head + self.rise) for at, head in rows[1:-1]]})
        if kind == "wel":
            rows = [((2, 4, 5), "stepped" if timed else -40.0), ((2, 2, 2), 25.0), ((1, 4, 3), -6.0)]
            return self._list("flow", kind, {1: rows, 2: rows[:2], 3: []})
        if kind == "ghb":
            rows = [((2, 1, 2), "sloping" if timed else west + 1, 15.0), ((2, 5, 6), east - 1, 20.0)]
            return self._list("flow", kind, {2: rows})
        if kind == "riv":
            rows = [((1, 5, at), mid + 1, 9.0, mid + 0.8 - at % 2 * 3) for at in range(1, 8)]
            return self._list("flow", kind, {1: rows})
        if kind == "drn":
            return self._list("flow", kind, {1: [((1, 2, at), mid - 0.4, 25.0) for at in range(1, 8)]})
        if kind == "rch":
            return self._list(
                "flow", kind, {1: [(one, 4e-3) for one in tops], 2: [(one, 9e-3) for one in tops]}
            )
        if kind == "evt":
            return self._list("flow", kind, {1: [(one, mid, 6e-3, 1.2) for one in tops]}, sizes="NSEG 1")
        if kind == "segments":
            more = [0.9] * ("SURF_RATE" in self.options)
            rows = [(one, mid + 0.3, 6e-3, 2.0, 0.2, 0.6, 0.5, 0.3, *more) for one in tops]
            return self._list("flow", "evt", {1: rows}, self.options, "NSEG 3")
        if kind == "rcha":
            return self._areal("rch", recharge=uneven(2e-3, 0.9, 3)[0])
        if kind == "evta":
            return self._areal("evt", rate=uneven(3e-3, 0.5, 4)[0], surface=mid, depth=1.5)
        if kind == "hfb":
            pairs = [(layer, row) for layer in (1, 2, 3) for row in (2, 3, 4)]
            rows = [((*at, 3), *self._cell(*at, 4), 0.02 if at[1] < 4 else -0.3) for at in pairs]
            return self._list("flow", kind, {1: rows, 3: rows[3:]})
        return self._advanced(kind, mid)

    def _advanced(self, kind, stage):
        if kind == "sfr":
            rows = (
                line(at, 1, 5, at, 20, 3, 1e-3, stage + 1 - at / 50, 1, 0.2, 0.03, 1 + (1 < at < 7), 1, 0)
                for at in range(1, 8)
            )
            joins = (line(at, *[at - 1] * (at > 1), *[-at - 1] * (at < 7)) for at in range(1, 8))
            sizes, options, period = "NREACHES 7", "TIME_CONVERSION 86400", "1 INFLOW 20000"
        elif kind == "lak":
            rows, joins = (
                [f"1 {stage + 7} 2"],
                [f"1 {at} 1 3 {at + 2} VERTICAL 0.01 0 0 0 0" for at in (1, 2)],
            )
            sizes, options, period = "NLAKES 1\nNOUTLETS 0\nNTABLES 0", "", "1 STATUS CONSTANT"
        else:
            rows, joins = ["1 0.1 0 sloping THIEM 2"], [f"1 {at} {at + 1} 3 5 20 0 0 0" for at in (1, 2)]
            sizes, options, period = "NMAWWELLS 1", f"TS6 FILEIN {self._file('maw.ts', SERIES)}", "1 RATE -60"
        blocks = block("PACKAGEDATA", *rows), block("CONNECTIONDATA", *joins), block("PERIOD 1", period)
        return self._package("flow", kind, options, block("DIMENSIONS", sizes), *blocks)

    def _model(self, kind, name, options, packages, what):
        saving = f"{what} FILEOUT {name}.bin;BUDGET FILEOUT {name}.bud"
        every = self.apart and name == "flow"
        saved = block(
            "PERIOD 1", *[f"SAVE {what} ALL", "SAVE BUDGET ALL"] if every else [f"SAVE {what} LAST"]
        )
        packages = [self._grid(name), *packages, self._package(name, "oc", saving, saved)]
        self._file(f"{name}.nam", block("OPTIONS", "SAVE_FLOWS", options), block("PACKAGES", *packages))
        return kind, name

    def _flow(self):
        data = self._data("npf", icelltype=self.convertible, k=uneven(5, 0.8, 1), k33=uneven(0.8, 0.5, 2))
        packages = [
            self._package("flow", "ic", "", self._data("head", strt=self.heads[0])),
            self._package("flow", "npf", f"SAVE_SPECIFIC_DISCHARGE;SAVE_SATURATION;{self.npf}", data),
            *map(self._stress, ["chd", *self.stresses.split()]),
        ]
        if self.sto is not None:
            data = self._data(
                "sto", iconvert=self.convertible, ss=uneven(4e-4, 0.5, 3), sy=uneven(0.15, 0.3, 4)
            )
            periods = (
                block("PERIOD 1", "STEADY-STATE" if self.steady else "TRANSIENT"),
                block("PERIOD 2", "TRANSIENT"),
            )
            packages.append(self._package("flow", "sto", self.sto, data, *periods))
        return self._model("GWF6", "flow", self.newton, packages, "HEAD")

    def _chemistry(self, options, seed):
        sorbs, decays, rate = "SORPTION" in options, "DECAY" in options, 0.03 if "ZERO" in options else 4e-3
        return {
            "decay": uneven(rate, 0.5, seed) if decays else None,
            "decay_sorbed": rate / 9 if decays else None,
            "bulk_density": 1.6 if sorbs else None,
            "distcoef": uneven(0.15, 0.5, seed + 1) if sorbs else None,
            "sp2": 0.7 if "FREUNDLICH" in options else 30.0 if "LANGMUIR" in options else None,
        }

    def _spc(self, kind):
        if f"{kind}a" in self.stresses.split():
            data = self._data(kind, "PERIOD 2", concentration=uneven(20, 0.5, 3)[0])
            return self._file(f"{kind}.spc", block("OPTIONS", "READASARRAYS"), data)
        periods = block("PERIOD 1", "2 CONCENTRATION 30"), block("PERIOD 2", "1 CONCENTRATION 12")
        return self._file(f"{kind}.spc", block("OPTIONS"), block("DIMENSIONS", "MAXBOUND 15"), *periods)

    def _transport(self, number):
        name, (layer, row, column) = f"solute{number}", np.indices(SHAPE)
        plume = np.round(
            100 * np.exp(-((layer - 1) ** 2 + (row - 2) ** 2 + (column - 2 - number) ** 2) / 3), 4
        )
        data = self._data("mst", porosity=uneven(0.25, 0.2, 5 + number), **self._chemistry(self.mst, number))
        kinds = {"segments": "evt", "rcha": "rch", "evta": "evt"}
        given = [kinds.get(one, one) for one in ["chd", *self.stresses.split()]]
        given = [one for one in given if one not in ("hfb", "sfr", "lak", "maw")]
        mixing = block("SOURCES", *(f"{one} {self.ssm} c{number}" for one in given))
        if self.ssm == "SPC6":
            files = (f"{one} SPC6 FILEIN {self._spc(one)}" for one in given)
            mixing = block("SOURCES") + block("FILEINPUT", *files)
        packages = [
            self._package(name, "ic", "", self._data(name, strt=plume)),
            self._package(name, "mst", self.mst, data),
            self._package(name, "ssm", "", mixing),
        ]
        if self.scheme:
            packages.append(self._package(name, "adv", f"SCHEME {self.scheme}"))
        if self.dsp is not None:
            data = self._data("dsp", diffc=0.01, alh=uneven(10, 0.3, 6), ath1=2.0, ath2=0.4)
            packages.append(self._package(name, "dsp", self.dsp, data))
        for at, options in enumerate(self.ist):
            own = {
                "porosity": 0.2,
                "volfrac": uneven(0.2, 0.4, at),
                "zetaim": 2e-3 * (1 + at),
                "cim": plume / 2,
            }
            data = self._data(f"ist{at}", **own, **self._chemistry(options, 7))
            packages.append(self._package(name, "ist", options, data, name=f"ist{at}"))
        for kind in self.sources.split():
            cell, value = ((2, 3, 2), 80.0) if kind == "cnc" else ((2, 4, 3), 300.0)
            periods = {
                1: [(cell, "ending" if self.timed else value)],
                2: [(cell, value / 2), ((3, 2, 4), 9.0)],
            }
            packages.append(self._list(name, kind, periods | {3: []}))
        if self.apart:
            files = block("PACKAGEDATA", "GWFHEAD FILEIN ../flow.bin", "GWFBUDGET FILEIN ../flow.bud")
            packages.append(self._package(name, "fmi", "", files))
        return self._model("GWT6", name, "", packages, "CONCENTRATION")


WATER_TABLE = {"convertible": 1, "sto": "", "stresses": "wel rch"}
LOW = WATER_TABLE | {"heads": (23.0, 15.0), "stresses": "rch"}
ALL = {"sto": "", "stresses": "wel ghb riv drn rch evt hfb", "sources": "cnc src"}
TURNED = {"npf": {"k22": uneven(2, 0.5, 8), "angle1": uneven(30, 1, 9)}}
TILTED = {"npf": TURNED["npf"] | {"angle2": 10.0, "angle3": 20.0}}
DECAYING = "SORPTION LINEAR;FIRST_ORDER_DECAY"

# Nothing in these is approximated.
EXACT = {
    "dis": Model(),
    "dis, with holes": Model(holes=True, stresses="wel rcha"),
    "dis, rotated": Model(placed="XORIGIN 5000;YORIGIN -300;ANGROT 35", arrays=TURNED),
    **{grid: Model(grid, **ALL) for grid in ("disv", "skewed", "hexagons", "disu", "staggered")},
    **{
        f"{grid}, water table": Model(grid, **WATER_TABLE)
        for grid in ("dis", "hexagons", "disu", "staggered")
    },
    **{f"{grid}, newton": Model(grid, newton="NEWTON", **LOW) for grid in ("dis", "skewed", "staggered")},
    **{f"{grid}, tvd with holes": Model(grid, holes=True, scheme="tvd") for grid in ("hexagons", "disu")},
    "skewed, anisotropic": Model("skewed", placed="ANGROT -20", arrays=TILTED, scheme="central"),
    **{style: Model(style=style, holes=True, **ALL) for style in ("external", "binary", "layered")},
    "binary disv": Model("disv", "binary", stresses="wel rcha evta"),
    "external disu": Model("disu", "external", **ALL),
    **{
        f"{rule}{', water table' * wet}": Model(npf=f"ALTERNATIVE_CELL_AVERAGING {rule}", convertible=wet)
        for rule in ("logarithmic", "amt-lmk", "amt-hmk")
        for wet in (0, 1)
    },
    "amt-lmk, newton": Model(npf="ALTERNATIVE_CELL_AVERAGING amt-lmk", newton="NEWTON", **WATER_TABLE),
    "ratios": Model(npf="K22OVERK;K33OVERK", arrays={"npf": {"k22": 0.4}}),
    "thickstrt": Model(npf="THICKSTRT", convertible=-1, stresses="hfb"),
    "variablecv": Model(npf="VARIABLECV", **WATER_TABLE),
    "perched": Model(npf="VARIABLECV DEWATERED;PERCHED", **LOW),
    "drying": Model(**LOW),
    "rewetting": Model(npf="REWET WETFCT 1 IWETIT 1 IHDWET 0", arrays={"npf": {"wetdry": -0.5}}, **LOW),
    "rewetting, filling": Model(
        npf="REWET WETFCT 1 IWETIT 1 IHDWET 0", arrays={"npf": {"wetdry": -0.5}}, rise=4, **LOW
    ),
    "newton": Model(newton="NEWTON UNDER_RELAXATION", convertible=1, **ALL),
    "newton, tvd": Model(newton="NEWTON", scheme="tvd", mst=DECAYING, **LOW),
    "newton, draining": Model(newton="NEWTON", steady=False, **LOW),
    "newton, filling": Model(newton="NEWTON", rise=4, **LOW),
    "storage from the start": Model(steady=False, **WATER_TABLE),
    "storage": Model(sto="", stresses="wel"),
    "storage coefficient": Model(sto="STORAGECOEFFICIENT", stresses="wel"),
    "confined storage only": Model(**WATER_TABLE | {"sto": "SS_CONFINED_ONLY"}),
    **{
        kind: Model(stresses=kind)
        for kind in ("wel", "ghb", "riv", "drn", "rch", "rcha", "evt", "evta", "segments", "hfb")
    },
    "hfb, water table": Model(stresses="hfb", convertible=1),
    "rate at the surface": Model(stresses="segments", options="SURF_RATE_SPECIFIED"),
    "fixed cell": Model(**LOW, options="FIXED_CELL"),
    "drain depth": Model(stresses="drn", options="AUXDEPTHNAME extra"),
    "drain depth, newton": Model(
        stresses="drn", options="AUXDEPTHNAME extra", newton="NEWTON", convertible=1
    ),
    "reduced wells": Model(stresses="wel", options="AUTO_FLOW_REDUCE 0.9", newton="NEWTON", convertible=1),
    "multipliers": Model(stresses="wel ghb riv drn rch evt", sources="cnc src", options="AUXMULTNAME extra"),
    "multiplied arrays": Model(stresses="rcha evta", options="AUXMULTNAME extra"),
    "arrays left out": Model(stresses="rcha evta", options="AUXMULTNAME extra", sparing=True),
    "boundnames": Model(stresses="wel ghb riv drn rch evt", sources="cnc src", options="BOUNDNAMES"),
    "time series": Model(timed=True, **ALL),
    "array series dropped": Model(timed=True, stresses="rcha", sparing=True),
    "time series, steady": Model(timed=True, stresses="wel ghb rcha"),
    **{scheme: Model(scheme=scheme, stresses="wel", sources="cnc") for scheme in ("central", "tvd")},
    "no advection": Model(scheme="", stresses="wel"),
    "no dispersion": Model(dsp=None, scheme="tvd"),
    "five dispersivities": Model(stresses="wel", arrays={"dsp": {"alv": 3.0, "atv": 1.0}}),
    **{
        kind.lower(): Model(mst=f"SORPTION {kind}", **WATER_TABLE)
        for kind in ("LINEAR", "FREUNDLICH", "LANGMUIR")
    },
    "decay": Model(mst=DECAYING, **WATER_TABLE),
    "freundlich, decay": Model(mst="SORPTION FREUNDLICH;FIRST_ORDER_DECAY"),
    "zero order": Model(mst="ZERO_ORDER_DECAY"),
    "zero order, sorbed": Model(mst="SORPTION LINEAR;ZERO_ORDER_DECAY"),
    "ist": Model(ist=("",), sources="cnc"),
    "ist, twice": Model(mst=DECAYING, ist=(DECAYING, DECAYING)),
    "ist, water table": Model(mst=DECAYING, ist=(DECAYING,), **WATER_TABLE),
    "ist, zero order": Model(mst="ZERO_ORDER_DECAY", ist=("ZERO_ORDER_DECAY",)),
    "auxmixed": Model(ssm="AUXMIXED", stresses="wel evt riv", carried=0),
    "spc": Model(ssm="SPC6", stresses="wel ghb rcha"),
    **{kind: Model(sources=kind) for kind in ("cnc", "src")},
    "three solutes": Model(solutes=3, mst=DECAYING, **ALL),
    "apart": Model(apart=True, stresses="wel rch"),
    "apart, time series": Model(apart=True, timed=True, stresses="wel ghb", sources="cnc"),
    "apart, transient": Model(apart=True, **WATER_TABLE),
}
# In these, dispersion is by XT3D.
XT3D = {
    **{
        f"xt3d, {grid}": Model(grid, dsp="", stresses="wel rch hfb", sources="cnc")
        for grid in ("dis", "skewed", "hexagons", "disu")
    },
    "xt3d, water table": Model(dsp="", scheme="tvd", holes=True, **WATER_TABLE),
    "xt3d, newton": Model(dsp="", newton="NEWTON", **LOW),
}
APPROXIMATED = {
    **{kind: Model(stresses=kind) for kind in ("sfr", "lak", "maw")},
    "auxmixed, above zero": Model(ssm="AUXMIXED", stresses="wel evt riv"),
    "xt3d": Model("skewed", npf="XT3D", arrays=TURNED),
}
MODELS = EXACT | XT3D | APPROXIMATED


def _saved(file):
    """Return (periods, cells)."""
    data, found = file.read_bytes(), {}
    while data:
        _, period, _, _, _, columns, rows, layer = struct.unpack("<2i2d16s3i", data[:52])
        found.setdefault(period, {})[layer] = np.frombuffer(data, "<f8", columns * rows, 52)
        data = data[52 + 8 * columns * rows :]
    return [np.concatenate(list(layers.values())) for layers in found.values()]


def solved(model):
    """Return MODFLOW's heads and then its concentrations, as (fields, periods, cells)."""
    with tempfile.TemporaryDirectory() as folder:
        for names in model.write(folder).values():
            done = subprocess.run(
                ["mf6"], cwd=Path(names).parent, capture_output=True, text=True, check=False
            )
            assert "Normal termination" in done.stdout, done.stdout[-700:]
        files = sorted(Path(folder).rglob("*.bin"), key=lambda file: file.name)
        return np.array([_saved(file) for file in files], np.float32)


if __name__ == "__main__":
    answers = dict(np.load(ANSWERS)) if sys.argv[1:] else {}
    answers |= {name: solved(MODELS[name]) for name in sys.argv[1:] or MODELS}
    np.savez_compressed(ANSWERS, **{name: answers[name] for name in MODELS})
