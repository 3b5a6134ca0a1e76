"""The noise report's plots, in napari's colours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics import Report
from ..result import Record


def draw(figure: Figure, report: Report, history: tuple[Record, ...], background: str, ink: str) -> None:
    """Draw the four plots."""
    figure.clear()
    figure.set_facecolor(background)
    grid = figure.subplot_mosaic("hh;va;cc", height_ratios=(5, 5, 2.2), width_ratios=(5, 4))
    histogram, variance, correlation, convergence = panels = [grid[key] for key in "hvac"]
    _histogram(histogram, report, ink)
    variance.plot(report.intensities, report.variances, "o", color=ink, markersize=2.5, label="residual")
    variance.plot(
        report.intensities,
        report.noise.variance(report.intensities),
        color="tab:orange",
        label="fitted noise",
    )
    variance.set(xlabel="intensity", ylim=(0, None))
    reach = len(report.autocorrelation) // 2 + 0.5
    correlation.imshow(
        report.autocorrelation, cmap="coolwarm", vmin=-0.3, vmax=0.3, extent=(-reach, reach, reach, -reach)
    )
    correlation.set(xlabel="lag (colours ±0.3)")
    convergence.semilogy(
        [each.iteration for each in history], [max(each.change, 1e-9) for each in history], color="tab:orange"
    )
    low, high = np.log10(convergence.get_ylim())
    convergence.set(xlabel="step", xlim=(0, None), ylim=(10 ** np.floor(low), 10 ** np.ceil(high)))
    convergence.minorticks_off()
    convergence.locator_params(axis="x", integer=True, nbins=5)
    for panel, title in zip(
        panels, ("Residual density", "Variance", "Autocorrelation", "Change in a step"), strict=True
    ):
        panel.set_facecolor(background)
        panel.set_title(title, color=ink, fontsize=8, pad=3)
        panel.tick_params(which="both", colors=ink, labelsize=7, length=2, pad=1)
        panel.xaxis.label.set(color=ink, fontsize=7)
        panel.xaxis.labelpad = 1
        panel.spines[:].set_color(ink)
    variance.locator_params(nbins=4)
    for panel in (histogram, variance):
        panel.legend(
            fontsize=6.5,
            labelcolor=ink,
            frameon=False,
            handlelength=1,
            borderpad=0,
            labelspacing=0.1,
            loc="upper left",
        )


def _histogram(panel: Any, report: Report, ink: str) -> None:
    seen = report.histogram[report.histogram > 0]
    centres, core = (report.edges[1:] + report.edges[:-1]) / 2, report.noise[0].scale
    panel.stairs(report.histogram, report.edges, fill=True, color=ink, alpha=0.3)
    if 0 < 12 * core < centres[-1]:
        panel.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(2 * core)), linscale=1.5)
    panel.plot(centres, sum(report.densities.values()), color="tab:orange", label="fitted")
    if len(report.densities) > 1:
        colours = ("tab:cyan", "tab:red", "tab:green", "tab:purple")
        for at, (name, density) in enumerate(report.densities.items()):
            panel.plot(
                centres,
                density,
                "--",
                linewidth=0.9,
                color=colours[at % 4],
                label=name.replace(" noise", ""),
            )
    panel.set(
        yscale="log",
        xlabel="residual",
        ylim=(seen.min() / 2, seen.max() * 5) if seen.size else None,
    )
