"""Solved networks on disk, in SQLite. A row is JSON, with a checksum."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.networks.tasks import Rung, Task
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import Symptoms
from remedcore._planning.rates.schedule import Schedule

FORMAT, FILE = 1, "networks.sqlite"
_APPLICATION = 0x524D4443
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE solves (problem TEXT, fixed_costs TEXT, network TEXT, start TEXT, schedule TEXT, checksum TEXT);
CREATE INDEX by_network ON solves (problem, network);
COMMIT;
"""


def _digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:32]


def _fixed_costs(definition: Definition) -> str:
    return _digest(*(f"{well.fixed_cost:.12g}" for well in definition.wells))


class Store:
    """A run has it to itself. Nothing is ever taken out: another problem's rows stay beside this one's."""

    def __init__(
        self, path: Path, connection: sqlite3.Connection, definition: Definition, resume: bool, reuse: bool
    ) -> None:
        self._path, self._database, self._reads, self._reuses = path, connection, resume or reuse, reuse
        self._kriged = definition.kriged
        self._problem, self._fixed = definition.fingerprint, _fixed_costs(definition)
        with _explained(path):
            # The lock is the system's, so it goes with the process, however that ends.
            connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            if not self._one("SELECT count(*) FROM sqlite_master"):
                connection.executescript(_SCHEMA)
            if self._one("PRAGMA application_id") != _APPLICATION:
                raise InputError(f"{path}: this is not a store of solved networks; move it away")
            if (version := self._one("PRAGMA user_version")) != FORMAT:
                raise InputError(f"{path}: this version of remedcore reads format {FORMAT}; found {version}")
            if self._one("PRAGMA quick_check") != "ok":
                raise sqlite3.DatabaseError("its pages do not agree")
            stored = set()
            for *row, checksum in connection.execute("SELECT * FROM solves") if self._reads else ():
                if _digest(*map(str, row)) != checksum:
                    raise sqlite3.DatabaseError("a row fails its checksum")
                stored.add(tuple(row[:2]))
            self._earlier = self._one("SELECT coalesce(max(rowid), 0) FROM solves")
        if stored and self._problem not in {problem for problem, _ in stored}:
            raise InputError(
                f"{path}: it was stored for another problem; restore the site and its options, or start "
                "afresh without --resume"
            )
        if stored and not reuse and (self._problem, self._fixed) not in stored:
            raise InputError(
                f"{path}: it was stored for another problem, with other fixed costs; --reuse takes its "
                "operating costs"
            )

    def _one(self, query: str) -> object:
        return self._database.execute(query).fetchone()[0]

    def _keys(self, rung: Rung, task: Task) -> tuple[str, str]:
        size: dict[str, object] = (
            {"nodes": rung.model.nodes, "steps": int(rung.model.first_step[-1])}
            if isinstance(rung, Study)
            else {"mesh": rung.name}
        )
        # What was solved for another map of the same samples is at most a start.
        size |= {"kriged": self._kriged} if self._kriged else {}
        # A staged well's cost is a part of the schedule's.
        definition = rung.definition
        size |= {"variant": definition.variant.key} if definition.variant.key else {}
        size |= {"staged": _fixed_costs(definition)} if any(well.staged for well in definition.wells) else {}
        if task.aquifers:
            size |= {"aquifers": task.aquifers.digest, "reliability": definition.uncertainty.reliability}
        network = json.dumps(size | {"job": task.job, "wells": list(map(int, task.wells))})
        return network, _digest(json.dumps([None if task.warm is None else task.warm.tolist(), task.cutoff]))

    def get(self, rung: Rung, task: Task) -> Schedule | None:
        """Return the very same solve; or to reuse, the best of an earlier run that started elsewhere."""
        if not self._reads:
            return None
        network, start = self._keys(rung, task)
        with _explained(self._path):
            query = "SELECT start, schedule FROM solves WHERE problem = ? AND network = ? AND rowid <= ?"
            rows = self._database.execute(query, (self._problem, network, self._earlier)).fetchall()
        texts = [text for own, text in rows if own == start] or [text for _, text in rows if self._reuses]
        return min(
            map(_schedule, texts), key=lambda one: (0 if one.feasible else one.miss, one.cost), default=None
        )

    def start(self, rung: Rung, task: Task) -> Floats | None:
        """What was solved on the site's mesh as it is written is only a start on the planner's own."""
        if (
            not self._reads
            or isinstance(rung, Study)
            or task.job == "correct"
            or rung.definition.variant.key
            or task.aquifers
        ):
            return None
        query = (
            "SELECT schedule FROM solves WHERE problem = ? AND network LIKE ? AND rowid <= ? "
            "AND network NOT LIKE '%variant%' AND network NOT LIKE '%aquifers%' ORDER BY rowid"
        )
        like = '{"nodes": %, ' + json.dumps({"wells": list(map(int, task.wells))})[1:]
        with _explained(self._path):
            rows = self._database.execute(query, (self._problem, like, self._earlier)).fetchall()
        found = [one for (text,) in rows if (one := _schedule(text)).feasible]
        return found[-1].rates if found else None

    def put(self, rung: Rung, task: Task, schedule: Schedule) -> None:
        row = (self._problem, self._fixed, *self._keys(rung, task), _text(schedule))
        with _explained(self._path):
            self._database.execute("INSERT INTO solves VALUES (?, ?, ?, ?, ?, ?)", (*row, _digest(*row)))


@contextmanager
def opened(path: Path, definition: Definition, resume: bool, reuse: bool) -> Iterator[Store]:
    with _explained(path):
        connection = sqlite3.connect(path, timeout=0.3, isolation_level=None)
    with closing(connection):
        yield Store(path, connection, definition, resume, reuse)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        code = (getattr(error, "sqlite_errorcode", None) or 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise InputError(
                f"{path}: another run is using this folder; wait for it, or choose another"
            ) from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise OSError(
                f"{path}: cannot write; is the disk full? What is stored is kept, for --resume ({error})"
            ) from None
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise InputError(f"{path}: cannot open it for writing ({error})") from None
        raise InputError(f"{path}: the store is damaged ({error}); move it away to start afresh") from None


def _text(schedule: Schedule) -> str:
    """Few limits have gains, so only those are written."""
    used = np.flatnonzero(schedule.gains.any(axis=(0, 1)))
    arrays = {
        "rates": schedule.rates,
        "values": schedule.at_limits.values,
        "points": schedule.at_limits.points,
        "prices": schedule.prices,
    }
    arrays |= {
        "with_gains": used,
        "gains": schedule.gains[:, :, used],
        "wells": np.array(schedule.wells),
        "held_back": np.array(schedule.held_back),
    }
    plain = {key: getattr(schedule, key) for key in ("cost", "miss", "stop", "iterations")}
    return json.dumps(
        plain
        | {key: value.tolist() for key, value in arrays.items()}
        | {"symptoms": asdict(schedule.symptoms)}
    )


def _schedule(text: str) -> Schedule:
    row = json.loads(text)
    rates, values = np.array(row["rates"], float), np.array(row["values"], float)
    gains = np.zeros((*rates.shape, len(values)))
    gains[:, :, row["with_gains"]] = np.reshape(row["gains"], (*rates.shape, len(row["with_gains"])))
    return Schedule(
        wells=tuple(row["wells"]),
        rates=rates,
        at_limits=LimitValues(values, np.array(row["points"], float)),
        prices=np.array(row["prices"], float),
        gains=gains,
        symptoms=Symptoms(**row["symptoms"] | {"dry_wells": tuple(row["symptoms"]["dry_wells"])}),
        held_back=tuple(row["held_back"]),
        **{key: row[key] for key in ("cost", "miss", "stop", "iterations")},
    )
