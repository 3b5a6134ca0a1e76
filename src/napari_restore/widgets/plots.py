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
    histogram, variance, correlation, convergence = panels = figure.subplots(2, 2).ravel()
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
    picture = correlation.imshow(
        report.autocorrelation, cmap="coolwarm", vmin=-0.3, vmax=0.3, extent=(-reach, reach, reach, -reach)
    )
    figure.colorbar(picture, ticks=[-0.3, 0, 0.3], shrink=0.9).ax.tick_params(colors=ink, labelsize=7, length=2)
    correlation.set(xlabel="lag (pixels)")
    convergence.semilogy(
        [each.iteration for each in history], [max(each.change, 1e-9) for each in history], color="tab:orange"
    )
    convergence.set(xlabel="step")
    for panel, title in zip(
        panels, ("Residual density", "Variance", "Autocorrelation", "Change in a step"), strict=True
    ):
        panel.set_facecolor(background)
        panel.set_title(title, color=ink, fontsize=8, pad=3)
        panel.tick_params(which="both", colors=ink, labelsize=7, length=2, pad=1)
        panel.xaxis.label.set(color=ink, fontsize=7)
        panel.xaxis.labelpad = 1
        panel.locator_params(axis="x", nbins=3)
        panel.spines[:].set_color(ink)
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
    panel.fill_between(report.centres, report.histogram, step="mid", color=ink, alpha=0.3, linewidth=0)
    panel.plot(report.centres, sum(report.densities.values()), color="tab:orange", label="fitted")
    if len(report.densities) > 1:
        colours = ("tab:cyan", "tab:red", "tab:green", "tab:purple")
        for at, (name, density) in enumerate(report.densities.items()):
            panel.plot(
                report.centres,
                density,
                "--",
                linewidth=0.9,
                color=colours[at % 4],
                label=name.removesuffix(" noise"),
            )
    panel.set(
        yscale="log",
        xlabel="residual",
        ylim=(seen.min() / 2, seen.max() * 10 ** (0.4 * np.log10(2 * seen.max() / seen.min()))) if seen.size else None,
    )
