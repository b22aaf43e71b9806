"""The whole measurement: coverage, another program's ionospheres, and what each stage costs."""

from scripts.validation.checks import Summary, coverage
from scripts.validation.page import Check, Part
from scripts.validation.runner import ROOT, Runner, render

CONFIGS = ROOT / "configs/measurement"
ACCEPTED, COVERED = 0.85, 0.88  # of the fits with those ionospheres
BRIEF = ("coverage.fits=100", "coverage.max_steps=5000")  # for a control, which is only rejected


def _known(key: str) -> str:
    return f"data.experiment.{key}.uncertainty=none"


STAGES = {
    "receiver": ["experiment.receiver_temperature=300"],
    "ground": ["experiment.ground.shortfall=true", _known("ground")],
    "loss": ["experiment.loss.efficiency=0.95", _known("loss")],
    "ionosphere": ["experiment.ionosphere={}", _known("ionosphere")],
}
SKIES = {
    "unpolarised": [],
    "0.1% polarised": ["experiment.sky.polarization.fraction=0.001"],
}
PRODUCTS = ("xx", "xx, yy", "xx, yy, re_xy, im_xy")


def checks(jobs: dict[str, Summary]) -> list[Check]:
    """The coverage with every stage, and with ionospheres that are not the fit's."""
    found, anchor = jobs["ionosphere"]["coverage"], "blind-fits-through-every-stage"
    accepted = 1 - found["flagged"] / found["fits"]
    covered = min(each["within_95"] for each in found["parameters"].values())
    return [
        coverage("Four products, with every stage uncertain", anchor, [jobs["coverage"]]),
        Check(
            "Ionospheres from another program",
            anchor,
            f"{ACCEPTED:.0%} accepted, and {COVERED:.0%} covered",
            f"{accepted:.1%} and {covered:.1%}",
            accepted >= ACCEPTED and covered >= COVERED,
        ),
        coverage("Control: that ionosphere ignored", anchor, [jobs["ignored"]], control=True),
    ]


def section(runner: Runner) -> Part:
    """Run the configs in configs/measurement, and the design with each stage and product."""
    jobs = {
        name: runner.run(f"measurement/{name}", "coverage", CONFIGS / f"{config}.yaml", *changes)
        for name, config, changes in (
            ("ionosphere", "ionosphere", ()),
            ("coverage", "coverage", ()),
            ("ignored", "ionosphere", ("experiment.ionosphere=none", *BRIEF)),
        )
    }

    def design(name: str, *changes: str) -> Summary:
        return runner.run(f"measurement/design-{name}", "run", CONFIGS / "design.yaml", *changes)

    alone = {"none": []} | STAGES | {"polarised": ["experiment.sky.polarization.fraction=0.01"]}
    stages = {name: design(name, *changes) for name, changes in alone.items()}
    every = [change for changes in STAGES.values() for change in changes]
    products = {
        sky: [
            design(f"{row}-{column}", f"experiment.products=[{names}]", *every, *changes)
            for column, names in enumerate(PRODUCTS)
        ]
        for row, (sky, changes) in enumerate(SKIES.items())
    }
    text = render("measurement", jobs=jobs, stages=stages, products=products, PRODUCTS=PRODUCTS)
    return Part(text, checks(jobs))
