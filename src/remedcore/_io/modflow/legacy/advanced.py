"""SFR2 and LAK3 as leaks at known stages, and MNW2 as screened wells. Cells are places among the user's."""

from collections import defaultdict

import numpy as np

from remedcore._aquifer.cells.definition import NO_ROWS, Table
from remedcore._aquifer.cells.screens import screen_shares
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import real
from remedcore._io.modflow.legacy.aquifer import Basics, Hydraulics
from remedcore._io.modflow.legacy.records import Cursor
from remedcore._io.modflow.legacy.stresses import Stresses


def _past_options(cursor: Cursor) -> list[str]:
    words: list[str] = []
    while cursor.at < len(cursor.texts) and real("".join(cursor.peek()[:1])) is None:
        words += cursor.peek()
        cursor.line()
    return words


def multi_node_wells(cursor: Cursor, stresses: Stresses, aquifer: Hydraulics) -> list[Table]:
    grid, first, basics = aquifer.grid, cursor.line(), stresses.basics
    names, limited, rows = dict[str, int](), [], list[list[float]]()
    for well in range(abs(first.whole(0, "MNWMAX"))):
        line, kind = cursor.line(), cursor.line()
        names[line.key], nodes = well, line.whole(1, "NNODES")
        placed, limit, _, curve = (kind.whole(at, "a flag") for at in range(1, 5))
        cursor.at += kind.key != "none"
        for _ in range(abs(nodes)):
            if nodes > 0:
                rows.append([*cursor.record(3, True), well, np.inf, -np.inf])
                continue
            top, bottom, row, column = cursor.record(4, True)
            rows += [[layer + 1, row, column, well, top, bottom] for layer in range(len(basics.top))]
        cursor.at += bool(placed) + (limit > 0) + (curve + 1) * (curve > 0)
        limited.append(limit < 0)
    table = np.reshape(rows, (-1, 6))
    users, own = stresses.cells(table, cursor.name), table[:, 3].astype(np.intp)
    cells = grid.number[users]
    height = np.minimum(table[:, 4], grid.top[cells]) - np.maximum(table[:, 5], grid.bottom[cells])
    shares = screen_shares(own, height.clip(0) * aquifer.conduction.conductivity[cells] * (cells >= 0))
    found = [NO_ROWS]
    for _ in stresses.periods(cursor, [f"{-1:10}"]):
        count, rates = cursor.line().whole(0, "ITMP"), np.zeros(len(names))
        for line in (cursor.line() for _ in range(count)):
            if line.key not in names:
                raise line.error(f"there is no well {line.words[0]}")
            rates[names[line.key]] = line.real(1, "Qdes")
            cursor.at += limited[names[line.key]]
        found.append(found[-1] if count < 0 else Table(users, {"q": rates[own] * shares}))
    return found[1:]


def streams(cursor: Cursor, stresses: Stresses) -> list[Table]:
    """A reach without a depth has the one that Manning's formula gives for the inflows above it."""
    words = _past_options(cursor)
    count, _, named, _, constant, _, _, _, option = cursor.record(9, True, least=5)
    option *= count < 0 or "reachinput" in words
    if named or "tabfiles" in words:
        raise InputError(f"{cursor.name}: its parameters or TABFILES cannot be approximated")
    size = 10 if (by_reach := 0 < option < 4) else 6
    reaches = np.reshape([cursor.record(size, True) for _ in range(abs(int(count)))], (-1, size))
    cells, segment, length = stresses.cells(np.maximum(reaches, 1), cursor.name), reaches[:, 3], reaches[:, 5]
    known, found = dict[float, dict[str, float]](), [NO_ROWS]
    for period in stresses.periods(cursor, [f"{-1:10}{0:10}{0:10}"]):
        for _ in range(size := int(cursor.record(1, True)[0])):
            given = _segment(cursor, int(option), period)
            known[given["number"]] = known.get(given["number"], {}) | given
        if size < 0:
            found.append(found[-1])
            continue
        flows, (top, slope, thickness, conductivity, width, depth) = (
            defaultdict[float, float](float),
            np.zeros((6, len(cells))),
        )
        for number, own in sorted(known.items()):
            at = np.flatnonzero(segment == number)
            along = (length[at].cumsum() - length[at] / 2) / (length[at].sum() or 1)
            values = {
                key: own.get(f"{key} 0", 0) * (1 - along) + own.get(f"{key} 1", 0) * along for key in _ENDS
            }
            fall = (own.get("top 0", 0) - own.get("top 1", 0)) / (length[at].sum() or 1)
            top[at], slope[at], thickness[at], conductivity[at] = (
                reaches[at, 6:].T
                if by_reach
                else np.broadcast_arrays(values["top"], fall, values["thickness"], values["conductivity"])
            )
            flow = flows[number] + max(own["flow"] + own["runoff"], 0)
            flows[own["outlet"]] += flow
            width[at] = values["width"] if own["rule"] < 2 else own["width"] * flow ** own.get("widening", 0)
            conveyance = constant * width[at] * np.sqrt(slope[at].clip(1e-5)) / (own.get("roughness") or 0.03)
            depth[at] = values["depth"] if own["rule"] <= 0 else (flow / (conveyance + 1e-300)) ** 0.6
        conductance = conductivity * width * length / np.where(thickness, thickness, 1) * (reaches[:, 0] > 0)
        found.append(
            Table(cells, {"stage": top + depth, "cond": conductance, "rbot": top - thickness * (depth > 0)})
        )
    return found[1:]


_ENDS = ("conductivity", "thickness", "top", "width", "depth")


def _segment(cursor: Cursor, option: int, period: int) -> dict[str, float]:
    line = cursor.line()
    number, rule, outlet, source = (line.real(at, "a segment's value") for at in range(4))
    at = 4 + (source > 0) + (rule == 4)
    found = {
        "number": number,
        "rule": rule,
        "outlet": outlet,
        "flow": line.real(at, "FLOW"),
        "runoff": line.real(at + 1, "RUNOFF"),
    }
    if rule in (1, 2):
        found["roughness"] = line.real(at + 4, "ROUGHCH")
    elif rule == 3:
        found |= {"width": line.real(at + 6, "AWDTH"), "widening": line.real(at + 7, "BWDTH")}
    again = option < 2 or not period
    keys = [
        *_ENDS[: 0 if 0 < option < 4 else 3 if again or rule not in (1, 2) else 1],
        *["width"] * (rule <= 0 or (rule == 1 and again)),
        *["depth"] * (rule <= 0),
    ]
    for end in range(2 * bool(keys)):
        found |= {
            f"{key} {end}": value for key, value in zip(keys, cursor.record(len(keys), True), strict=True)
        }
    if rule == 2 and again:
        found["width"] = float(np.ptp([cursor.listed(8), cursor.listed(8)][0][2:6]))
    elif rule == 4:
        found["width"] = float(
            np.median([cursor.listed(line.whole(at - 1, "NSTRPTS")) for _ in range(3)][-1])
        )
    return found


def lakes(cursor: Cursor, stresses: Stresses) -> list[Table]:
    """They keep their first stages. Only their beds resist the flow."""
    _past_options(cursor)
    basics, names = stresses.basics, stresses.names
    count, _ = cursor.line().whole(0, "NLAKES"), cursor.line()
    stages = np.array([np.nan, *(cursor.record(1, basics.free)[0] for _ in range(count))])
    found = [NO_ROWS]
    for _ in stresses.periods(cursor, [f"{-1:10}{-1:10}{0:10}"]):
        shaped, fed = cursor.record(2, basics.free)
        if shaped > 0:
            lake = names.layers(cursor, stresses.shape, whole=True).astype(np.intp).clip(0, count)
            table = _lake_beds(basics, stages, lake, names.layers(cursor, stresses.shape))
            for _ in range(cursor.line().whole(0, "NSLMS")):
                cursor.at += 2
        cursor.at += count * (fed >= 0)
        found.append(table if shaped > 0 else found[-1])
    return found[1:]


def _lake_beds(basics: Basics, stages: Floats, lake: Indices, leakance: Floats) -> Table:
    faces, each, rows = basics.sheet.faces, len(basics.sheet.area), list[Floats]()
    top, bottom, lake, leakance = basics.top.ravel(), basics.bottom.ravel(), lake.ravel(), leakance.ravel()
    wet = np.flatnonzero(lake[:-each] * (lake[each:] == 0))
    rows.append(
        np.array(
            [wet + each, stages[lake[wet]], leakance[wet] * basics.sheet.area[wet % each], top[wet + each]]
        )
    )
    for first in range(0, len(lake), each):
        for inside, outside in (first + faces.ends, first + faces.ends[::-1]):
            own = (lake[inside] > 0) & (lake[outside] == 0)
            stage, cells = stages[lake[inside[own]]], outside[own]
            height = (np.minimum(stage, top[cells]) - bottom[cells]).clip(0)
            rows.append(
                np.array([cells, stage, leakance[inside[own]] * faces.width[own] * height, bottom[cells]])
            )
    cells, stage, conductance, low = np.hstack(rows)
    return Table(cells.astype(np.intp), {"stage": np.maximum(stage, low), "cond": conductance, "rbot": low})
