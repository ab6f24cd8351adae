"""What the commands do: load, run, print, write."""

import csv
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from remedcore._api.check import check
from remedcore._api.showing import Scene, report_of
from remedcore._api.simulation import simulate
from remedcore._api.site import load, study_of
from remedcore._cli.cluster import cluster_at
from remedcore._cli.options import INFEASIBLE
from remedcore._cli.output import choices, selection, setting, show
from remedcore._cli.progress import progress_bar
from remedcore._errors import InputError
from remedcore._io.results import operation, writing
from remedcore._io.results.field_formats import FORMATS
from remedcore._io.results.tables import costs_table
from remedcore._io.saving import prepare_folder, write
from remedcore._io.site import examples
from remedcore._report import operation_summary, summary
from remedcore._report.tradeoff_summary import tradeoff_sections, tradeoff_table

if TYPE_CHECKING:
    from remedcore._api.plan import Plan
    from remedcore._io.site.problems import Problem


class Job:
    """The planner and matplotlib are slow to load, so only the commands that need them import them."""

    def __init__(
        self,
        *,
        site: Path | None,
        example: str | None,
        settings: list[str],
        overrides: dict[str, Any],
        out: Path | None,
        fields: str | None,
        scheduler: str | None,
        confirm: str | None,
        json: bool,
        quiet: bool,
    ) -> None:
        if (site is None) == (example is None):
            raise InputError("give either a site file or --example NAME")
        if fields and not out:
            raise InputError("--fields needs --out")
        if fields:
            FORMATS[fields].require()
        overrides = dict(map(setting, settings)) | overrides
        self._site = load(site or examples.example(example or ""), overrides=overrides)
        self._out = out and prepare_folder(out)
        self._fields, self._json, self._quiet = fields, json, quiet
        self._scheduler, self._confirm = scheduler, confirm

    def design(self, seed: int, verify: bool, converge: bool | None, resume: bool, reuse: bool) -> int:
        """The store is held until the results are written, which keeps a second run out of the folder."""
        from remedcore._api.optimize import Checks, find_design, stored

        with stored(self._site, self._out, resume, reuse) as store:
            try:
                with progress_bar(self._quiet) as progress, cluster_at(self._scheduler) as executor:
                    plan = find_design(
                        self._site,
                        seed,
                        Checks(verify, converge, self._confirm),
                        None,
                        executor,
                        progress,
                        store,
                    )
            except KeyboardInterrupt as stop:
                return self._cut_short(stop, "; --resume goes on from here" * bool(self._out))
            return self._deliver(plan)

    def schedule(self, wells: str | None, seed: int, verify: bool, converge: bool | None) -> int:
        from remedcore._api.optimize import Checks, find_schedule

        names = None if wells is None else self._names(wells)
        try:
            with progress_bar(self._quiet) as progress, cluster_at(self._scheduler) as executor:
                checks = Checks(verify, converge, self._confirm)
                plan = find_schedule(self._site, names, seed, checks, None, executor, progress)
        except KeyboardInterrupt as stop:
            return self._cut_short(stop, "")
        return self._deliver(plan)

    def tradeoff(self, over: str, seed: int, verify: bool, converge: bool | None) -> int:
        from remedcore._api.tradeoffs import tradeoff

        with progress_bar(self._quiet) as progress, cluster_at(self._scheduler) as executor:
            options: dict[str, Any] = {
                "seed": seed,
                "verify": verify,
                "converge": converge,
                "confirm": self._confirm,
            }
            found = tradeoff(self._site, *choices(over), **options, executor=executor, progress=progress)
        show(result := found.to_dict(), self._json, tradeoff_sections)
        if self._out:
            from remedcore._report.pictures import as_png
            from remedcore._report.plan_plots import tradeoff_plot

            writing.write_tradeoff(self._out, result, tradeoff_table(result))
            write(self._out / "tradeoff.png", as_png(tradeoff_plot(result)))
            write(self._out / "tradeoff.html", report_of(found))
        return 0 if any(plan.feasible for plan in found.plans) else INFEASIBLE

    def _cut_short(self, stop: KeyboardInterrupt, advice: str) -> int:
        if best := getattr(stop, "plan", None):
            show(best.to_dict(), self._json, summary.plan_sections)
        print(f"interrupted{advice}", file=sys.stderr)
        return 1

    def update(
        self,
        plan: Path,
        samples: Path | None,
        pumped: Path | None,
        done: int | None,
        places: Path | None,
        analyte: list[str] | None,
        where: list[str] | None,
        columns: list[str] | None,
    ) -> int:
        from remedcore._api.updating import update

        found = update(
            self._site,
            plan,
            samples or (),
            pumped=pumped,
            periods_done=done,
            coordinates=places,
            analyte=analyte,
            where=selection(where),
            columns={
                role.strip(): title.strip()
                for role, _, title in (one.partition("=") for one in columns or ())
            },
        )
        show(result := found.to_dict(), self._json, operation_summary.update_sections)
        if self._out:
            write(operation.write_update(self._out, result).with_suffix(".html"), report_of(found))
        return 0 if found.feasible else INFEASIBLE

    def rehearse(
        self,
        plan: Path | None,
        wells: str | None,
        trials: int,
        monitoring: int | str,
        strategies: list[str],
        tolerance: float,
        seed: int,
    ) -> None:
        from remedcore._api.optimize import Checks, find_design, find_schedule
        from remedcore._api.rehearsing import rehearse

        if plan and wells:
            raise InputError("give either --plan or --wells")
        with progress_bar(self._quiet) as progress, cluster_at(self._scheduler) as executor:
            unchecked = Checks(False, None if study_of(self._site).definition.aquifer.cells else False)
            given = plan or (
                find_schedule(self._site, self._names(wells), seed, unchecked, None, executor, progress)
                if wells
                else find_design(self._site, seed, unchecked, None, executor, progress)
            )
            found = rehearse(
                self._site,
                given,
                trials=trials,
                monitoring=monitoring,
                strategies=strategies,
                tolerance=tolerance,
                seed=seed,
                executor=executor,
                progress=progress,
            )
        show(result := found.to_dict(), self._json, operation_summary.rehearsal_sections)
        if self._out:
            from remedcore._report.operation_plots import rehearsal_plot
            from remedcore._report.pictures import as_png

            operation.write_rehearsal(self._out, result)
            write(self._out / "rehearsal.png", as_png(rehearsal_plot(result)))
            write(self._out / "rehearsal.html", report_of(found))

    def simulate(self, schedule: Path | None, as_planned: bool) -> None:
        with progress_bar(self._quiet) as progress:
            run = simulate(self._site, schedule, as_planned=as_planned, progress=progress)
        result = run.to_dict()
        show(result, self._json, summary.simulation_sections)
        if self._out:
            writing.write_simulation(self._out, result)
            self._write_fields(self._out, Scene(run))

    def check(self) -> None:
        result = check(self._site)
        show(result, self._json, summary.check_sections)
        if self._out:
            write(self._out / "check.json", writing.as_json(result).encode())

    def export_modflow(self, schedule: Path | None, model: Path | None, out: Path) -> None:
        from remedcore._api.modflow import export_modflow

        show(
            export_modflow(self._site, schedule, out=out, model=model).to_dict(),
            self._json,
            None,
        )

    def _names(self, listed: str) -> list[str]:
        """Split at commas; a name that holds one may stand alone or in double quotes."""
        if listed in self._site.wells:
            return [listed]
        return [
            name.strip()
            for row in csv.reader(listed.splitlines(), skipinitialspace=True)
            for name in row
            if name
        ]

    def _deliver(self, plan: "Plan") -> int:
        result = plan.to_dict()
        show(result, self._json, summary.plan_sections)
        if self._out:
            writing.write_plan(self._out, result)
            if study_of(self._site).definition.aquifer.cells:
                self._write_model(plan, self._out / "modflow")
            self._write_fields(self._out, scene := Scene(plan))
            writing.write_table(self._out / "costs.csv", *costs_table((scene.run or plan).to_dict()))
            write(self._out / "plan.html", report_of(plan, scene))
        return 0 if plan.feasible else INFEASIBLE

    @staticmethod
    def _write_model(plan: "Plan", folder: Path) -> None:
        from remedcore._api.modflow import export_modflow

        try:
            notes = export_modflow(plan.site, plan.schedule, out=folder).warnings
        except InputError as error:  # the plan's other files are still to be written
            notes = [f"the model was not written: {error}"]
        for note in notes:
            print(f"warning: {note}", file=sys.stderr)

    def _write_fields(self, folder: Path, scene: Scene) -> None:
        from remedcore._report.pictures import as_png

        if self._fields and scene.run:
            scene.run.save_fields(folder / f"fields{FORMATS[self._fields].ending}", len(scene.states) - 1)
        for name, found in scene.features.items():
            write(folder / f"{name}.geojson", (json.dumps(found) + "\n").encode())
        labels = scene.study.definition.aquifer.labels
        own = {f"map_{label}": solute for solute, label in enumerate(labels) if len(labels) > 1}
        for name, solute in ({"map": None} | own).items():
            write(folder / f"{name}.png", as_png(scene.map(solute).figure([0, len(scene.states) - 1])))


def run_score(problem: "Problem", schedule: Path, out: Path | None, as_json: bool, quiet: bool) -> bool:
    from remedcore._api.scoring import score
    from remedcore._report.score_summary import score_sections

    out = out and prepare_folder(out)
    with progress_bar(quiet) as progress:
        result = score(problem, schedule, progress)
    show(result, as_json, score_sections)
    if out:
        write(out / "score.json", writing.as_json(result).encode())
    return bool(result["holds"])
