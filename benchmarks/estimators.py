"""The plot of error against time."""

from pathlib import Path

from tests.support import peers
from tests.support.harness import TRUE_PRICES, Service, best_seconds, standard

PLOT = Path(__file__).parent.parent / "docs" / "images" / "error-against-time.png"
ESTIMATORS = {
    "plain": ([], "pseudo"),
    "antithetic": (["antithetic"], "pseudo"),
    "european_control": (["european_control"], "pseudo"),
    "importance_sampling": (["importance_sampling"], "pseudo"),
    "geometric_control": (["geometric_control"], "pseudo"),
    "conditional": (["conditional"], "pseudo"),
    "sobol": ([], "sobol"),
    "sobol, conditional, forward_control": (["conditional", "forward_control"], "sobol"),
    "auto: those and residual_control": ("auto", "auto"),
}


def estimators(folder):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 5), layout="constrained")
    axes = figure.subplots()
    with Service(folder, threads=1) as service:
        for name, (techniques, sampler) in ESTIMATORS.items():
            points = []
            for power in range(10, 22, 2):
                method = {
                    "name": "monte_carlo",
                    "paths": 2**power,
                    "variance_reduction": techniques,
                    "sampler": sampler,
                }
                seconds, reply = best_seconds(lambda method=method: service.post(standard(method=method)), 2)
                points.append((seconds, reply["std_error"]))
                if seconds > 1:
                    break
            axes.loglog(*zip(*points, strict=True), marker="o", markersize=3, label=name)
    theirs = [
        best_seconds(lambda paths=paths: peers.monte_carlo(paths, best=True), 1) for paths in (1023, 4095, 16383, 65535)
    ]
    errors = [abs(price - TRUE_PRICES[252]) for _, price in theirs]
    axes.loglog([seconds for seconds, _ in theirs], errors, "kx--", label="QuantLib's best (actual error)")
    axes.set(xlabel="seconds, one thread, over HTTP", ylabel="standard error", title="The standard trade, by estimator")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110, metadata={"Software": None})
    return "![Standard error against time for each estimator](images/error-against-time.png)"
