"""Threads, the memory budget, coarse models, local refinement and convergence."""

import threading

import numpy as np
import pytest
from sites import SCHEDULE, everything, paper, rough_mesh
from threadpoolctl import threadpool_info

import remedcore as rc
from remedcore._aquifer import run as runs
from remedcore._aquifer.pipeline import Task, run_steps
from remedcore._mesh.mesh import checked_mesh
from remedcore._mesh.quality import quality
from remedcore._planning.accuracy.ladder import SCREENING_NODES, ladder

RATES = {"C5": np.linspace(25, 5, 20), "C7": np.linspace(3, 15, 20)}


@pytest.mark.parametrize("storativity", [0, 0.02])
@pytest.mark.parametrize("memory", [None, "2 MB"], ids=["all factors kept", "most recomputed"])
def test_threads_and_memory_change_no_digit(monkeypatch, storativity, memory):
    monkeypatch.setattr(runs, "_NODES_FOR_THREADS", 0)

    def results(workers, memory):
        site = everything(steps_per_period=7, flow_theta=0.8) | {"mesh": rough_mesh(20, 15)}
        overrides = {"aquifer.storativity": storativity, "resources": {"workers": workers, "memory": memory}}
        site = rc.load(site, overrides=overrides)
        return rc.simulate(site, SCHEDULE).to_dict(), rc.sensitivities(site, SCHEDULE).to_dict()

    alone = results(1, None)
    assert all(results(workers, memory) == alone for workers in (1, 2, 3))


def test_the_budget_decides_how_many_factors_are_kept():
    def factorizations(memory):
        study = paper(mesh__spacing=20, resources__memory=memory)._study
        ports, need = study.ports(np.array([3]), np.ones(1)), runs.Need("a test", 0, history=True)
        run = runs.Run(study.model, ports, need, study.limit_rows.probes)
        run.forward(np.full((20, 1), 900.0))
        run.backward(np.zeros(1, np.intc), np.full(1, 19, np.intc), None)
        return run.stepper.transports[0].factorizations

    assert factorizations("100 MB") == 20 < factorizations("15 MB") < factorizations("8 MB") < 40


def test_a_plan_does_not_depend_on_the_budget():
    ample, tight = (
        rc.optimize_schedule(paper(mesh__spacing=50, resources__memory=memory), ["C5", "C7"], verify=False)
        for memory in (None, "5 MB")
    )
    assert tight.schedule == ample.schedule


def test_a_job_that_cannot_fit_is_refused_with_the_estimate():
    site = paper(mesh__spacing=20, resources__memory="10 MB")
    assert rc.simulate(site, RATES).to_dict()["nodes"] == 1891
    for job in (rc.design, lambda site: rc.optimize_schedule(site, ["C5"])):
        with pytest.raises(
            rc.InputError, match=r"optimising needs about \d+.* MB, and resources\.memory is 10 MB"
        ):
            job(site)


def test_a_plan_whose_refined_model_does_not_fit_says_so():
    plan = rc.optimize_schedule(
        paper(
            mesh__spacing=50,
            resources__memory="2.9 MB",
            limits=[{"quantity": "concentration", "max": 0.5, "at": "O8"}],
        ),
        ["C6"],
    )
    assert plan.feasible
    assert plan.to_dict()["verification"]["holds"] is None
    assert "not checked" in plan.warnings[0]


def test_a_failure_on_one_thread_stops_them_all():
    def fail(thread, step):
        if step == 5:
            raise ZeroDivisionError

    before, seen = threading.active_count(), []
    with pytest.raises(ZeroDivisionError):
        run_steps(range(100), [Task(fail, False), Task(lambda thread, step: seen.append(step), True)], 3)
    assert seen == list(range(len(seen)))
    assert len(seen) <= 5
    assert threading.active_count() == before


def test_blas_threads_are_left_as_they_were():
    before = threadpool_info()
    rc.simulate(paper(), RATES)
    assert threadpool_info() == before


@pytest.mark.parametrize(
    "site",
    [
        paper(mesh__spacing=20),
        paper(mesh__spacing=10, solute__initial={"peak": 900, "center": [342, 271], "sigma": 12}),
        paper(
            mesh__spacing=50,
            mesh__refine={"around": "plume", "spacing": 13},
            numerics__stabilization="upwind",
        ),
        rc.load(everything() | {"mesh": rough_mesh(50, 40)}),
    ],
    ids=["grid", "narrow plume", "refined grid", "unstructured"],
)
def test_coarsening_keeps_the_plumes_mass(site):
    rungs = ladder(site._study, SCREENING_NODES)
    masses = [rc.simulate(rc.Site(rung)).to_dict()["mass"]["in_aquifer"][0] for rung in rungs]
    assert 0.6 * SCREENING_NODES < rungs[0].model.plan.nodes < 2 * SCREENING_NODES
    assert masses == pytest.approx([masses[-1]] * len(rungs), rel=1e-9)


@pytest.mark.slow
def test_a_design_on_the_20_m_mesh():
    plan = rc.design(paper(mesh__spacing=20, costs__drilling=240), verify=False)
    assert list(plan.schedule) == ["C6"]
    assert plan.cost["total"] < 1.01 * 107_651


def test_a_limit_that_only_the_fine_model_misses_gets_its_wells():
    def site(bound):
        limits = [{"quantity": "concentration", "max": bound, "at": "O2"}]
        wells = [{"name": "W", "at": [300, 300]}]
        return paper(
            mesh__spacing=25,
            time={"periods": 2, "period_length": 30},
            limits=limits,
            wells__sites=wells,
            solute__initial__sigma=15,
            numerics__stabilization="upwind",
        )

    coarse, fine = (
        rc.simulate(rc.Site(rung)).concentration([300, 300])[0]
        for rung in ladder(site(1)._study, SCREENING_NODES)
    )
    assert coarse < 0.9 * fine
    plan = rc.design(site((coarse + fine) / 2), workers=1, verify=False)
    assert (plan.feasible, list(plan.schedule)) == (True, ["W"])


def test_a_schedule_from_a_coarser_model_is_as_good():
    staged, direct = (
        rc.optimize_schedule(
            paper(mesh__spacing=12.5, time={"periods": 5, "period_length": 365}, search__coarse_to_fine=flag),
            ["C5", "C7"],
            verify=False,
        )
        for flag in (True, False)
    )
    assert staged.feasible
    assert staged.cost["operating"] < 1.005 * direct.cost["operating"]


def test_with_a_radius_the_cost_does_not_depend_on_the_mesh():
    def costs(radius):
        sites = (
            paper(mesh__spacing=spacing, wells__radius=radius, solute=None, limits=None)
            for spacing in (50, 5)
        )
        return [rc.simulate(site, RATES).to_dict()["cost"]["operating"] for site in sites]

    assert np.ptp(np.log(costs(0.15))) < 1e-4
    assert np.ptp(np.log(costs(None))) > 5e-3


@pytest.mark.parametrize("elements", ["quadrilaterals", "triangles"])
def test_local_refinement_is_conforming_and_local(elements):
    patches = [
        {"around": "wells", "spacing": 7},
        {"polygon": [[1000, 50], [1150, 50], [1100, 150]], "spacing": 20},
    ]
    site = paper(
        mesh__elements=elements, mesh__refine=patches, wells__sites=[{"name": "W", "at": [512, 287]}]
    )
    mesh = site._study.model.plan
    assert all(map(np.array_equal, checked_mesh(mesh.points, list(mesh.blocks)).blocks, mesh.blocks))
    assert np.linalg.norm(np.diff(mesh.points[mesh.outline], axis=1), axis=2).sum() == pytest.approx(3600)
    longest = np.concatenate([np.linalg.norm(sides, axis=2).max(axis=1) for sides in mesh.sides()])
    assert longest[np.linalg.norm(mesh.centres - [512, 287], axis=1) < 7].max() <= 7
    assert longest[np.linalg.norm(mesh.centres - [1090, 80], axis=1) < 30].max() <= 20
    assert mesh.nodes < 1500
    assert quality(mesh)["largest_angle"] < 120
    assert rc.simulate(site).head(mesh.points) == pytest.approx(20 - mesh.points[:, 0] / 120)


def test_refining_around_the_plume_and_wells_nears_the_fine_answer():
    def error(**mesh):
        return abs(final(paper(mesh__spacing=50, **mesh)) - fine).max()

    def final(site):
        return rc.simulate(site, RATES).concentration(list(site.observations.values())[:9])

    fine = final(paper(mesh__spacing=10))
    assert (
        error(mesh__refine=[{"around": "plume", "spacing": 12.5}, {"around": "wells", "spacing": 12.5}])
        < error() / 4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [lambda site, **options: rc.optimize_schedule(site, ["C5", "C7"], **options), rc.design],
    ids=["schedule", "design"],
)
def test_converging_ends_with_a_plan_that_holds(job):
    wells = [{"name": f"C{x}", "at": [100 * x, 300]} for x in (5, 6, 7)]
    site = paper(
        time={"periods": 5, "period_length": 365},
        numerics={"steps_per_period": 2},
        wells__sites=wells,
        costs__drilling=60,
        resources__workers=1,
        **{"limits[1].tolerance": 0.04},
    )
    assert job(site).to_dict()["verification"]["holds"] is False
    plan = job(site, converge=True)
    result = plan.to_dict()
    assert result["verification"]["holds"]
    assert result["model"]["steps_per_period"] > 2
    assert result["model"]["refinements"] > 0
    assert rc.simulate(plan.site, plan.schedule).to_dict()["limits"][4]["value"] == pytest.approx(
        result["limits"][4]["value"]
    )
