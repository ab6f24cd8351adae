"""What holds for any site. Each case is seeded."""

import copy
import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sites import SCHEDULE, everything, real, rough_mesh

import remedcore as rc
from remedcore._io.site.examples import example
from remedcore._io.toml_files import toml_value
from remedcore.monitoring import read_samples


def random_site(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    numerics = {
        "stabilization": pick("none", "supg", "upwind"),
        "theta": pick(0.3, 0.5, 1, None),
        "steps_per_period": pick(1, 3),
    }
    site = (
        real(pick(False, True), pick(False, False, True), **numerics) if seed % 3 else everything(**numerics)
    )
    site["mesh"] = pick(
        rough_mesh(seed=seed),
        {
            "x": [0, 400],
            "y": [0, 300],
            "spacing": pick(37, 50, 100),
            "elements": pick("triangles", "quadrilaterals"),
        },
    )
    aquifer, factors = site["aquifer"], 10 ** random.uniform(-2, 2, 5)
    aquifer |= {
        "conductivity": [9 * factors[0], 4 * factors[0] * factors[1] ** 0.5],
        "storativity": pick(0, 1e-4, 0.1),
    }
    aquifer |= {
        "longitudinal_dispersivity": pick(0, 25 * factors[2]),
        "transverse_dispersivity": pick(0, 0.1, 4),
    }
    site["time"]["period_length"] = list(factors[3] * random.uniform(10, 100, 3))
    return site, {name: factors[4] ** 0.5 * np.array(rates) for name, rates in SCHEDULE.items()}


@pytest.mark.slow
def test_a_site_closes_its_budgets_or_is_refused():
    imbalances = []
    for site, schedule in map(random_site, range(60)):
        try:
            found = rc.simulate(rc.load(site), schedule).to_dict()
        except rc.InputError:
            continue
        json.dumps(found, allow_nan=False)
        imbalances.append(max(abs(found[budget]["imbalance"]) for budget in ("water", "mass")))
    assert len(imbalances) > 35
    assert max(imbalances) < 1e-8


def outcome(site, schedule=SCHEDULE):
    found = rc.simulate(rc.load(site), schedule).to_dict()
    seen = [[place[key] for key in ("head", "concentration")] for place in found["observations"].values()]
    return np.array(seen), found["mass"]["removed"][-1], found["cost"]["operating"]


def mapped(site, turn, shift):
    """Move or mirror every point of `everything`."""
    site = copy.deepcopy(site)
    owners = [
        (site["mesh"], "nodes"),
        (site["zones"][0], "polygon"),
        (site["solute"]["initial"], "center"),
        (site["boundaries"][1]["head"], "at"),
    ]
    owners += [
        (one, "at") for one in (*site["sources"], *site["wells"]["sites"], *site["observations"]["sites"])
    ]
    for owner, key in [*owners, (site["limits"][0]["at"], 1)]:
        owner[key] = (np.array(owner[key]) * turn + shift).tolist()
    site["aquifer"]["conductivity_angle"] *= turn[0] * turn[1]
    site["boundaries"][1]["head"]["gradient"][1] *= turn[1]
    other = ({"west": "east", "east": "west"} if turn[0] < 0 else {}) | (
        {"north": "south"} if turn[1] < 0 else {}
    )
    for boundary in site["boundaries"]:
        boundary["side"] = other.get(boundary["side"], boundary["side"])
    return site


@pytest.mark.parametrize("seed", range(6))
def test_moving_mirroring_and_renumbering_change_nothing(seed):
    random = np.random.default_rng(seed)
    site = everything(stabilization=["none", "supg", "upwind"][seed % 3]) | {"mesh": rough_mesh(seed=seed)}
    other = mapped(
        site, [(-1, 1), (1, -1), (-1, -1), (1, 1)][seed % 4], random.uniform(-1, 1, 2) * 10.0 ** (seed + 1.6)
    )
    order, mesh = random.permutation(63), other["mesh"]
    mesh["nodes"] = np.array(mesh["nodes"])[order]
    mesh["cells"] = [
        np.roll(np.argsort(order)[mesh["cells"][at]], at).tolist()
        for at in random.permutation(len(mesh["cells"]))
    ]
    for found, expected in zip(outcome(other), outcome(site), strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


UNITS = {
    "m": [
        "nodes",
        "polygon",
        "center",
        "sigma",
        "at",
        "bottom",
        "thickness",
        "ground",
        "head",
        "value",
        "radius",
        "min",
    ],
    "m/d": ["conductivity", "recharge"],
    "m^3/d": ["min_rate", "max_rate"],
    "mg/L": ["peak", "concentration", "inflow_concentration", "recharge_concentration", "max"],
    "/m^3": ["treatment", "injection"],
}
UNIT_OF = {key: unit for unit, keys in UNITS.items() for key in keys}
UNIT_OF |= {
    "longitudinal_dispersivity": "m",
    "transverse_dispersivity": "m",
    "period_length": "d",
    "lift": "/m^4",
    "decay": "/d",
}
UNIT_OF |= {
    "bulk_density": "kg/m^3",
    "distribution_coefficient": "m^3/kg",
    "diffusion": "m^2/d",
    "mass_rate": "kg/d",
}


def spelled(value, key=None):
    if isinstance(value, dict):
        return {inner: spelled(item, inner) for inner, item in value.items()}
    if isinstance(value, list):
        return [spelled(item, key) for item in value]
    return f"{value!r} {UNIT_OF[key]}" if key in UNIT_OF and not isinstance(value, str) else value


@pytest.mark.parametrize(
    ("units", "sizes"),
    [
        (
            {"length": "ft", "time": "s", "rate": "gpm", "concentration": "ug/L", "mass": "lb"},
            (0.3048, 5.45099296896, 1e-3, 0.45359237),
        ),
        (
            {"length": "km", "time": "year", "rate": "L/s", "concentration": "g/L", "mass": "g"},
            (1e3, 86.4, 1e3, 1e-3),
        ),
    ],
)
def test_the_units_change_nothing(units, sizes):
    (length, rate, concentration, mass), site = sizes, everything()
    seen, removed, cost = outcome(
        spelled(site) | {"units": units}, {name: np.array(rates) / rate for name, rates in SCHEDULE.items()}
    )
    for found, expected in zip(
        (seen * [[length], [concentration]], removed * mass, cost), outcome(site), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


ODD = [
    -1,
    0,
    1e300,
    10**30,
    float("nan"),
    "",
    "x",
    "1e999 m",
    "\0",
    True,
    [],
    [[]],
    [1, "a"],
    [[1, 2]],
    {},
    {"file": "."},
    {"values": 3},
    {"samples": 1},
]


def leaves(tree):
    for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree[:4]):
        yield tree, key
        if isinstance(item, dict | list):
            yield from leaves(item)


@pytest.mark.parametrize("seed", range(4))
def test_a_site_with_any_value_anywhere_ends_in_no_traceback(seed):
    random, refused = np.random.default_rng(seed), 0
    for _ in range(120):
        site = real(layered=seed == 1) | {
            "uncertainty": {"margin": 0.1},
            "search": {},
            "units": {"length": "m"},
            "title": "x",
            "crs": "local",
        }
        site["mesh"] = site["mesh"] if seed % 2 else {"x": [0, 400], "y": [0, 300], "spacing": 100}
        owner, key = (places := list(leaves(site)))[random.integers(len(places))]
        owner[key] = ODD[random.integers(len(ODD))]
        try:
            rc.simulate(rc.load(site)).to_dict()
        except rc.InputError:
            refused += 1
    assert 60 < refused < 120


def mangled(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, bits = (
            int(random.integers(len(data))),
            [b"", b"\n", b",", b'"', b"[", b"-", b"e9", b"\0", b"\xff", b"=", b";", b"<", b"/"],
        )
        data[at : at + random.choice([0, 1, 1, 9, 200])] = bits[random.integers(len(bits))]
    return bytes(data)


@pytest.mark.parametrize("name", ["site", "samples.csv", "first-year.csv", "pumped.csv"])
def test_a_mangled_file_ends_in_no_traceback(name, tmp_path):
    from remedcore._io.results.schedule_file import read_schedule
    from remedcore._io.samples.history import read_history
    from remedcore._io.samples.rules import Rules

    random, refused, tutorial = np.random.default_rng(len(name)), 0, example("tutorial")
    source, definition = (
        example("chang-hsiao") if name == "site" else tutorial.with_name(name),
        rc.load(tutorial, overrides={"solute.initial": 1})._study.definition,
    )
    read = {
        "site": rc.load,
        "samples.csv": lambda path: read_samples(path, analytes="TCE"),
        "first-year.csv": lambda path: read_history(path, definition, np.ones(1), Rules()),
        "pumped.csv": lambda path: read_schedule(path, definition, whole=False),
    }[name]
    for _ in range(150):
        (path := tmp_path / source.name).write_bytes(
            mangled(source.read_bytes() + b"\n" * 600 * (name == "pumped.csv"), random)
        )
        try:
            read(path)
        except rc.InputError:
            refused += 1
    assert 10 < refused < 150


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mesh.spacing": 1e-3}, "at most 50,000,000 nodes"),
        ({"time.periods": 10**9}, "10000"),
        ({"wells.sites": [{"name": "W", "at": [1, 1]}] * 5001}, "at most 5,000 wells"),
        ({"title": nested(900)}, "nested at most 16 deep"),
        (
            {
                "time.periods": 10_000,
                "limits[1].when": "always",
                "limits[1].at": [[x, 9] for x in range(101)],
            },
            "1,000,000 limits",
        ),
    ],
)
def test_what_is_too_large_is_refused(changes, cause):
    with pytest.raises(rc.InputError, match=cause):
        rc.load(example("chang-hsiao"), overrides=changes)


def test_files_that_are_too_large_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    (tmp_path / "long.csv").write_text("x,y,c\n" + "1\n" * 2_000_100)
    for name, cause in (("huge.csv", "at most 1,000,000,000 bytes"), ("long.csv", "at most 2,000,000 rows")):
        with pytest.raises(rc.InputError, match=cause):
            read_samples(tmp_path / name)
    monkeypatch.setattr("remedcore._io.ceilings.FILE_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", bytes(2 * 10**6))
    with pytest.raises(rc.InputError, match="unpacked"):
        read_samples(tmp_path / "packed.xlsx")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Brunnen Süd", "cp1252"),
        ("Скважина", "cp1251"),
        ("Źródło", "cp1250"),
        ("観測井戸です", "cp932"),
        ("Puits é", "utf-16"),
    ],
)
def test_a_site_as_people_save_it(tmp_path, name, encoding):
    site = everything() | {"title": name}
    site["aquifer"] = {f" {key.upper()} ": value for key, value in site["aquifer"].items()}
    text = "".join(
        f"{key.title()} = {' '.join(toml_value(value).split())}\r\n" for key, value in site.items()
    )
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    found = rc.simulate(rc.load(tmp_path / "site.toml"), SCHEDULE).to_dict()
    assert (found["title"], found["cost"]["operating"]) == (name, pytest.approx(outcome(everything())[2]))


@pytest.mark.parametrize(("mark", "value"), [(".", 1234), (",", 1.234)])
def test_an_option_settles_the_decimal_mark(tmp_path, mark, value):
    (path := tmp_path / "table.csv").write_text('name,x,y,zinc\nA,"1,234",5,"1,234"\n')
    site = everything() | {
        "mesh": {"x": [0, 2000], "y": [0, 300], "spacing": 100},
        "limits": [],
        "observations": {"sites": path},
    }
    for read in (lambda: rc.load(site), lambda: read_samples(path)):
        with pytest.raises(rc.InputError, match="set decimal_mark"):
            read()
    assert rc.load(site | {"units": {"decimal_mark": mark}}).observations == {"A": (value, 5)}
    assert read_samples(path, decimal_mark=mark).data[0][1] == [value]
