"""Draw the pictures of the README and the manual, beside this file."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import kumabayes as kb

HERE = Path(__file__).parent
TIMES = kb.datasets.shasta_progressive().failures

figure = Figure(figsize=(10, 3.4), layout="constrained")
fit = kb.fit(kb.read(HERE.parent / "data" / "fleet.xlsx"), kb.Model("weibull"), "mle")
left, right = figure.subplots(1, 2)
kb.plots.probability(fit, ax=left).set_xlabel("days")
kb.plots.reliability(fit, ax=right).set_xlabel("days")
figure.savefig(HERE / "fleet.png", dpi=90)

figure = Figure(figsize=(8, 8), layout="constrained")
for ax, settings in zip(
    figure.subplots(3, sharex=True), [(0.6, 14), (0.75, 14), (0.9, 14)], strict=True
):
    kb.plots.timeline(kb.plans.generalized_hybrid("1*21", *settings).observe(TIMES), ax=ax)
figure.savefig(HERE / "plans.png", dpi=85)

priors = {
    "weak": kb.Model("kumaraswamy", alpha="gamma(1,0.3)", beta="gamma(1,0.5)"),
    "firm": kb.Model("kumaraswamy", alpha="gamma(9,3)", beta="gamma(8,4)"),
}
found = kb.accuracy_map(priors, truth={"alpha": 3, "beta": 2}, quantities="R(0.5)", seed=1)
figure = Figure(figsize=(6.4, 4.2), layout="constrained")
found.plot(figure.add_subplot())
figure.savefig(HERE / "accuracy_map.png", dpi=90)

# Each example of the gallery leaves its axes in `ax`, and is followed by the name of its picture.
gallery, names = (HERE.parent / "gallery.md").read_text("utf-8"), {}
for code, name in re.findall(r"(?s)```python\n(.*?)```.*?\(pictures/(\w+\.png)\)", gallery):
    with contextlib.chdir(HERE.parents[1]), tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "example.py")).write_text(code, "utf-8")
        names = runpy.run_path(str(script), names)
    names["ax"].figure.savefig(HERE / name, dpi=80, bbox_inches="tight")
