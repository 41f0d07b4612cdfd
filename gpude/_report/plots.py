"""Figures of results and studies."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._system.extras import require
from .._system.files import replaced, writable_path
from .text import printable

WIDE = 20  # a ratio of greatest to least beyond which a linear axis hides the small end


def picture_path(path: str | PathLike[str]) -> Path:
    """`path`, if a figure can be saved there."""
    file = writable_path(path, "the plot")
    formats = require("matplotlib.backend_bases", "plot", "plotting").FigureCanvasBase.get_supported_filetypes()
    if file.suffix[1:].lower() not in formats:
        raise ValueError(f"cannot tell the picture format of {file}; end its name in .png, .svg or .pdf")
    return file


def _figure(path: Any, width: float, height: float) -> Any:
    """A figure that is only to be returned joins pyplot, so that `show()` and notebooks display it."""
    module = require("matplotlib.pyplot" if path is None else "matplotlib.figure", "plot", "plotting")
    return (module.figure if path is None else module.Figure)(figsize=(width, height), layout="constrained")


def _finished(figure: Any, path: Any) -> Any:
    if path is not None:
        file, picture = picture_path(path), io.BytesIO()
        figure.savefig(picture, format=file.suffix[1:].lower(), dpi=120)
        with replaced(file) as out:
            out.write(picture.getvalue())
    return figure


def _band(axes: Any, nfev: np.ndarray, values: np.ndarray, colour: str) -> None:
    """`values` is (runs, records), with inf where a run has nothing to show."""
    ordered = np.sort(values, axis=0)
    ordered[np.isinf(ordered)] = np.nan
    least, lower, median, upper, most = (ordered[round(share * (len(values) - 1))] for share in (0, 0.25, 0.5, 0.75, 1))
    many = len(values) > 1
    axes.plot(
        nfev,
        median,
        color=colour,
        drawstyle="steps-post",
        marker="o" if len(nfev) == 1 else "",
        label="median",
    )
    if many:
        for low, high, alpha, label in (
            (lower, upper, 0.3, "middle half"),
            (least, most, 0.12, f"all {len(values)} runs"),
        ):
            axes.fill_between(nfev, low, high, step="post", color=colour, alpha=alpha, linewidth=0, label=label)
    axes.grid(alpha=0.3)


def _logarithmic(axis: Any, values: np.ndarray, **options: Any) -> None:
    """A logarithmic scale that still has room for 0."""
    positive = values[(values > 0) & np.isfinite(values)]
    if len(positive):
        floor = 10 ** np.floor(np.log10(max(positive.min(), positive.max() * 1e-18)))
        axis("symlog", linthresh=floor, **options)


def convergence(result: Any, path: Any) -> Any:
    if not result.history:
        raise ValueError("this result has no history; solve with history=True")
    nfev, fun, violation = (np.atleast_2d(result.history[name]) for name in ("nfev", "fun", "violation"))
    nfev, fun = nfev.max(axis=0), np.where(violation == 0, fun, result._sign * np.inf)
    panels = []
    if np.isfinite(fun).any() and result._best_f is not None:
        title = (
            f"best feasible value, {'above' if result._sign > 0 else 'below'} the best known ({result._best_f:.10g})"
        )
        panels.append((np.maximum(result._sign * (fun - result._best_f), 0), title, "C0", True))
    elif np.isfinite(fun).any():
        end = f"down to {fun.min():.10g}" if result._sign > 0 else f"up to {fun.max():.10g}"
        panels.append((fun, f"best feasible value, {end}", "C0", False))
    if (violation > 0).any():
        panels.append((violation, "least violation", "C3", True))
    figure = _figure(path, 7.5, 1 + 3.2 * len(panels))
    for axes, (values, title, colour, is_gap) in zip(
        figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels, strict=True
    ):
        _gap_scale(axes, values) if is_gap else _value_scale(axes, values, result._sign)
        _band(axes, nfev, values, colour)
        if is_gap or (values.min() == 0 and result._sign > 0):
            axes.set_ylim(bottom=0)
        axes.set_title(title, loc="left")
    if nfev[-1] > WIDE * nfev[0]:  # `auto` often has its answer within the first hundredth
        axes.set_xscale("log")
    axes.set_xlabel("evaluations")
    if len(fun) > 1:  # outside the axes, since the curves may pass through any corner
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return _finished(figure, path)


def _gap_scale(axes: Any, values: np.ndarray) -> None:
    _logarithmic(axes.set_yscale, values)
    axes.yaxis.get_major_locator().set_params(**{"numticks" if axes.get_yscale() == "symlog" else "nbins": 8})


def _value_scale(axes: Any, values: np.ndarray, sign: int) -> None:
    """Linear, unless the early values would flatten the late ones."""
    finite = sign * values[np.isfinite(values)]
    best, worst = finite.min(), finite.max()
    if worst <= WIDE * abs(best):
        axes.ticklabel_format(axis="y", useOffset=False)
    elif best > 0 and sign > 0:
        axes.set_yscale("log")
    elif best != 0:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(abs(best))))
    else:
        _gap_scale(axes, finite)


def comparison(cells: list[Any], path: Any) -> Any:
    if not cells:
        raise ValueError("this study has no finished cells to plot")
    problems, methods = (list(dict.fromkeys(getattr(cell, name) for cell in cells)) for name in ("problem", "method"))
    across = min(3, len(problems))
    down = -(-len(problems) // across)
    figure = _figure(path, 1.5 + 3.8 * across, 0.5 + down * (0.9 + 0.35 * len(methods)))
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes in grid[len(problems) :]:
        axes.set_visible(False)
    for axes, problem in zip(grid, problems, strict=False):
        own = [cell for cell in cells if cell.problem == problem]
        good = [cell.sign * cell.fun[cell.violation == 0].astype(float) for cell in own]
        known = own[0].identity["best_f"]
        best = np.concatenate(good).min(initial=np.inf) if known is None else own[0].sign * known
        gaps = [np.maximum(values - best, 0) for values in good]
        _logarithmic(axes.set_xscale, np.concatenate(gaps))
        for cell, gap in zip(own, gaps, strict=True):
            row = methods.index(cell.method)
            axes.scatter(gap, row + np.linspace(-0.2, 0.2, len(gap)), s=14, alpha=0.6, color=f"C{row}", clip_on=False)
            if len(gap):
                axes.plot([np.median(gap)] * 2, [row - 0.35, row + 0.35], color="black", clip_on=False)
            if failed := len(cell.fun) - len(gap):
                axes.text(
                    0.99,
                    row,
                    f"{failed} infeasible",
                    transform=axes.get_yaxis_transform(),
                    ha="right",
                    va="center",
                    size=8,
                )
        axes.set_xlim(left=0)
        axes.xaxis.get_major_locator().set_params(**{"numticks" if axes.get_xscale() == "symlog" else "nbins": 5})
        axes.set_ylim(len(methods) - 0.5, -0.5)
        axes.set_yticks(range(len(methods)), map(printable, methods), parse_math=False)
        axes.set_title(printable(problem), parse_math=False)
        axes.grid(axis="x", alpha=0.3)
    figure.supxlabel("final value's gap to the best known (a dot a run, a bar at the median)", size=10)
    return _finished(figure, path)
