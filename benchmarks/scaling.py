"""Time and peak memory against nodes, each in a fresh process. It draws docs/pictures/scaling.png."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import remedcore as rc
from remedcore._io.site.examples import example

JOBS = {"sensitivities": (20, 10, 5, 2.5, 100 / 120), "two-well schedule": (20, 10, 5, 2.5)}
SCHEDULE = {"C5": np.linspace(25, 5, 20), "C7": np.linspace(3, 15, 20)}


def run(job, spacing):
    site = rc.load(example("chang-hsiao"), overrides={"mesh.spacing": spacing})
    if job == "sensitivities":
        rc.sensitivities(site, SCHEDULE)
    else:
        assert rc.optimize_schedule(site, list(SCHEDULE), verify=False).feasible
    return site._study.model.nodes


def measure(job, spacing):
    """Time the job with its loading, after a small one has imported everything."""
    run(job, 100)
    start = time.perf_counter()
    nodes = run(job, spacing)
    return nodes, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main():
    from matplotlib.figure import Figure

    figure = Figure((9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2)
    for (job, spacings), marker in zip(JOBS.items(), "os", strict=True):
        rows = []
        for spacing in spacings:
            rows.append(json.loads(subprocess.check_output([sys.executable, __file__, job, str(spacing)])))
            print("{}: {:,} nodes, {:.3g} s, {:.2f} GB".format(job, *rows[-1]), flush=True)
        nodes, *columns = zip(*rows, strict=True)
        for axes, values in zip(panels, columns, strict=True):
            axes.loglog(nodes, values, marker=marker, label=job)
    for axes, label in zip(panels, ("time (s)", "peak memory (GB)"), strict=True):
        axes.set(xlabel="nodes", ylabel=label)
        axes.grid(alpha=0.3)
    panels[0].legend()
    figure.savefig(Path(__file__).parent.parent / "docs" / "pictures" / "scaling.png", dpi=90)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2])))) if sys.argv[1:] else main()
