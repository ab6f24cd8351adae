"""What the commands that start from samples do: read, run, print, write."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from remedcore._api.survey import Survey
from remedcore._api.survey_maps import krige, targets_of
from remedcore._api.survey_networks import monitor
from remedcore._api.trends import Tracking, trends
from remedcore._cli.output import selection, setting, show
from remedcore._errors import InputError
from remedcore._io.results import survey
from remedcore._io.samples.model_file import model_text
from remedcore._io.saving import prepare_folder, write
from remedcore._io.site import examples
from remedcore._report import survey_summary
from remedcore._report.trend_summary import trend_sections


class SurveyJob:
    """`given` has the command's options. Matplotlib is slow to load, so only `--out` imports it."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._example = examples.survey_example(given["example"]) if given.get("example") else None
        if self._example and given["samples"]:
            raise InputError("give either a table of samples or --example NAME")
        ways = (
            [180 * at / given["directions"] for at in range(given["directions"])]
            if given["directions"] > 1
            else None
        )
        self._survey = Survey(
            given["samples"] and Path(given["samples"]),
            _options(given),
            str(self._example / "model.toml") if self._example else given["model"],
            given["weights"],
            {"bins": given["bins"], "cutoff": given["cutoff"], "azimuths": ways},
        )
        self._out = given["out"] and prepare_folder(Path(given["out"]))
        self._json, self._given = given["json"], _told(given)
        if given["workers"]:
            threadpool_limits(given["workers"])

    def variogram(self) -> None:
        show(result := self._survey.variogram(), self._json, survey_summary.variogram_sections)
        if self._out:
            from remedcore._report.survey_plots import variogram_plot

            survey.write_variograms(self._out, result)
            write(self._out / "model.toml", model_text(self._survey.model_file).encode())
            _draw(self._out / "variogram.png", variogram_plot(result, self._survey.model))

    def krige(
        self,
        region: Path | None,
        spacing: float | None,
        block: float | None,
        neighbours: int | None,
        standard: Sequence[str] | None,
    ) -> None:
        targets = targets_of(self._survey, region, spacing)
        show(
            result := krige(self._survey, targets, block or None, neighbours, standard),
            self._json,
            survey_summary.kriging_sections,
        )
        if self._out:
            from remedcore._report.kriging_plots import kriging_plot

            survey.write_kriging(self._out, result, targets, self._survey.ground.coordinates)
            _draw(self._out / "kriging.png", kriging_plot(result, targets.lattice, targets.inside))

    def monitor(
        self,
        candidates: Path | None,
        region: Path | None,
        goal: Mapping[str, float | None],
        for_the_map: bool,
        fresh: bool,
        study: bool,
        seed: int,
        protect: Sequence[str],
        standard: Sequence[str] | None,
    ) -> None:
        if self._example:
            candidates, region = (
                candidates or self._example / "candidates.csv",
                region or self._example / "candidates.csv",
            )
        result = monitor(
            self._survey,
            candidates,
            region,
            goal,
            "map" if for_the_map else "block",
            fresh,
            study,
            seed,
            protect,
            standard,
        )
        show(result, self._json, survey_summary.network_sections)
        if self._out:
            from remedcore._report.reports import network_report
            from remedcore._report.survey_plots import network_plot

            survey.write_network(self._out, result)
            _draw(self._out / "network.png", network_plot(result))
            write(self._out / "network.html", network_report(result, self._given, seed))


def _draw(path: Path, figure: Any) -> None:
    from remedcore._report.pictures import as_png

    write(path, as_png(figure))


def run_trends(given: Mapping[str, Any]) -> None:
    out = given["out"] and prepare_folder(Path(given["out"]))
    rounds, region = given["rounds"] and str(given["rounds"]), given["region"] and Path(given["region"])
    how = Tracking(rounds, region, given["thickness"], given["porosity"])
    result = trends(Path(given["samples"]), _options(given), given["standard"], how)
    show(result, given["json"], trend_sections)
    if out:
        from remedcore._report.reports import trends_report

        survey.write_trends(out, result)
        write(out / "trends.html", trends_report(result, _told(given)))


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `read_samples`."""
    options: dict[str, Any] = {}
    for key, value in map(setting, given["overrides"] or []):
        section, _, inner = key.partition(".")
        nested = section in ("columns", "where") and inner
        options[section] = {**options.get(section, {}), inner: value} if nested else value
    flags = {
        "coordinates": given["coordinates"],
        "analytes": list(given["analyte"] or ()) or None,
        "log": given.get("log"),
    }
    options |= {key: value for key, value in flags.items() if value is not None}
    if chosen := selection(given["where"]):
        options["where"] = (
            earlier | chosen if isinstance(earlier := options.get("where", {}), dict) else earlier
        )
    return options


def _told(given: Mapping[str, Any]) -> list[tuple[str, object]]:
    """Return the options that a report lists, with files by their names."""
    files = ("samples", "coordinates", "model", "region", "candidates")
    return [
        (
            key,
            Path(value).name
            if key in files
            else ", ".join(value)
            if isinstance(value, list | tuple)
            else value,
        )
        for key, value in given.items()
        if value and key not in ("out", "json", "quiet", "seed", "workers")
    ]
