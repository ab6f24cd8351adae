"""No run is lost: workers that die, runs that are killed, and stores that are not sound."""

import json
import os
import signal
import sqlite3
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
from sites import field_site, paper
from test_reliability import pit

import remedcore as rc
from remedcore._io.results import store
from remedcore._planning.networks import tasks
from remedcore._workers.pool import pool

SMALL = {"time.periods": 5, "time.period_length": 365, "costs.drilling": 120}
DESIGN = ["design", "--example", "chang-hsiao", "--no-verify", "--workers", 1, "--json", "--out", "out"]
DESIGN += [word for key in SMALL for word in ("--set", f"{key}={SMALL[key]}")]


def design(**options):
    return rc.design(paper(**SMALL), verify=False, seed=4, **options).to_dict()


def rows(folder):
    with closing(sqlite3.connect(folder / store.FILE)) as database:
        return database.execute("SELECT network, start FROM solves").fetchall()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return design(workers=1, store=folder), folder


@pytest.fixture
def stored(unbroken, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / store.FILE).write_bytes((unbroken[1] / store.FILE).read_bytes())
    return tmp_path / "out" / store.FILE


def killing(victims):
    """Return a callback that kills a worker after the thirtieth solve, and the list of those it killed."""
    killed = []

    def progress(doing, done, total):
        if done >= 30 and not killed:
            killed.append(victims()[0])
            os.kill(killed[0], signal.SIGKILL)

    return progress, killed


def test_our_pool_survives_a_lost_worker(unbroken):
    before = set(psutil.Process().children())
    progress, killed = killing(
        lambda: [
            one.pid for one in set(psutil.Process().children()) - before if "popen_loky" in str(one.cmdline())
        ]
    )
    assert design(workers=2, progress=progress) == unbroken[0]
    assert killed


def dying(shared, task):
    """Only a worker dies, once. Until one has, the parent holds on to its own task."""
    folder, parent = shared
    (folder / f"{task}-{os.getpid()}").touch()
    if os.getpid() != parent and not (folder / "died").exists():
        (folder / "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    while not (folder / "died").exists():
        time.sleep(0.05)
    return task


@pytest.mark.slow
def test_a_lost_worker_costs_only_its_task(tmp_path):
    with pool((tmp_path, os.getpid()), None, 2) as run:
        assert sorted(run(dying, range(5))) == list(enumerate(range(5)))
    assert len(list(tmp_path.glob("*-*"))) == 6


@pytest.mark.slow
def test_a_dask_cluster_survives_a_lost_worker(unbroken, run):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        progress, killed = killing(lambda: list(client.run(os.getpid).values()))
        assert design(executor=client.get_executor(), progress=progress) == unbroken[0]
        assert killed
        reliable = partial(rc.design, pit(0.8), seed=3, verify=False)
        assert reliable(executor=client.get_executor()).to_dict() == reliable(workers=1).to_dict()
        assert (
            json.loads(run(*DESIGN, "--seed", 4, "--scheduler", cluster.scheduler_address)[1]) == unbroken[0]
        )
        assert not any(
            "remedcore" in str(names)
            for names in client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_any_executor_gives_the_same_plan(unbroken):
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        assert design(executor=pool) == unbroken[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_run_that_is_killed_ten_times_ends_as_an_unbroken_one(unbroken, tmp_path):
    expected, random = rows(unbroken[1]), np.random.default_rng(0)

    def until(count, delay):
        def progress(doing, done, total):
            if done == count:
                signal.setitimer(signal.ITIMER_REAL, delay)

        signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        design(workers=1, store=tmp_path, resume=True, progress=progress)

    for count in np.sort(random.choice(np.arange(1, len(expected) - 8), 10, replace=False)):
        child = get_context("fork").Process(target=until, args=(count, random.uniform(1e-4, 0.02)))
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        assert len(rows(tmp_path)) >= count
    assert design(workers=1, store=tmp_path, resume=True) == unbroken[0]
    assert rows(tmp_path) == expected


@pytest.mark.slow
def test_ctrl_c_prints_the_best_so_far(run, unbroken, request, monkeypatch):
    solve, calls = tasks.solve, iter(range(1000))

    def interrupted(study, task):
        if next(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        return solve(study, task)

    monkeypatch.setattr(tasks, "solve", interrupted)
    # A shell starts a job in the background with this signal ignored.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    status, out, err = run(*DESIGN, "--seed", 4)
    assert (status, json.loads(out)["interrupted"], "--resume" in err) == (1, True, True)
    assert json.loads(out)["cost"]["total"] == pytest.approx(unbroken[0]["cost"]["total"], rel=0.3)
    assert json.loads(run(*DESIGN, "--seed", 4, "--resume")[1]) == unbroken[0]
    assert next(calls) == len(rows(unbroken[1])) + 1


@pytest.mark.slow
def test_operating_costs_are_reused_under_other_fixed_costs(run, stored):
    before, dearer = len(rows(stored.parent)), [*DESIGN, "--set", "costs.drilling=150"]
    status, _, err = run(*dearer, "--resume")
    assert (status, "--reuse" in err) == (2, True)
    reused = json.loads(run(*dearer, "--reuse")[1])
    assert len(rows(stored.parent)) - before < reused["search"]["solves"] / 2
    assert reused["cost"]["total"] == pytest.approx(json.loads(run(*dearer)[1])["cost"]["total"], rel=0.005)


@pytest.mark.parametrize(
    ("harm", "words", "cause"),
    [
        (lambda data: data, ["--set", "limits[1].max=0.6"], "another problem"),
        (lambda data: data[: len(data) // 2], [], "damaged"),
        (lambda data: data.replace(b'"miss": 0.0', b'"miss": 9.0'), [], "damaged"),
        (lambda data: b"notes" * 400, [], "damaged"),
        (lambda data: data[:60] + (7).to_bytes(4) + data[64:], [], "reads format 1; found 7"),
    ],
)
def test_a_store_that_cannot_be_used_is_left_alone(run, stored, harm, words, cause):
    stored.write_bytes(data := harm(stored.read_bytes()))
    status, _, err = run(*DESIGN, "--resume", *words)
    assert (status, stored.read_bytes()) == (2, data)
    assert cause in err


def test_two_runs_cannot_share_a_folder(run, stored):
    with store.opened(stored, paper(**SMALL)._study.definition, True, False):
        status, _, err = run(*DESIGN)
    assert (status, "another run" in err) == (2, True)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(run, unbroken, tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, before[1]))
    try:
        status, _, err = run(*DESIGN, "--seed", 4)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (status, "disk full" in err) == (1, True)
    assert 0 < len(rows(tmp_path / "out")) < len(rows(unbroken[1]))
    assert json.loads(run(*DESIGN, "--seed", 4, "--resume")[1]) == unbroken[0]


@pytest.mark.slow
def test_what_was_solved_on_the_sites_own_mesh_is_only_a_start_on_the_planners(tmp_path, monkeypatch):
    limits = [{"quantity": "drawdown", "min": 0.3, "at": [300, 300]}]
    site = field_site(solute=None, boundaries=[{"side": "west", "head": 50}], limits=limits)
    written, solved, solve = rc.design(site, verify=False, store=tmp_path), [], tasks.solve
    monkeypatch.setattr(tasks, "solve", lambda rung, task: solved.append(task) or solve(rung, task))
    plan = rc.design(site, store=tmp_path, resume=True).to_dict()
    assert len(solved) == plan["search"]["solves"]
    assert any(
        task.warm is not None and task.warm.T.tolist() == list(written.schedule.values()) for task in solved
    )
    assert rc.design(site, store=tmp_path, resume=True).to_dict()["wells"].keys() == plan["wells"].keys()
