"""What the score of a schedule on a benchmark problem says."""

from remedcore._report.sections import Result, Section, Sections, money
from remedcore._report.summary import missed_limits
from remedcore._report.wording import Wording


def score_sections(found: Result) -> Sections:
    above, model = found["above_best"], f"the fine model of {found['nodes']:,} nodes"
    cost = f"It costs {money(found['cost']['total'])} with the wells {', '.join(found['wells']) or 'none'}"
    against = f"{abs(above):.2%} {'above' if above > 0 else 'below'}" if abs(above) >= 5e-5 else "the same as"
    lines = (
        [f"The schedule holds on {model}", f"{cost}, which is {against} the best known"]
        if found["holds"]
        else [f"The schedule does not hold on {model}, so its cost does not compare", cost]
    )
    return {
        "verdict": Section(lines=lines),
        "rules": Section("Rules that it breaks", lines=found["broken_rules"]),
        "missed": missed_limits("Limits that it misses", found["limits"], Wording(found)),
    }
