"""Draw the manual's pictures: `python docs/figures.py`. The benchmark's plot comes from the harness."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pllcvx
from pllcvx.cli.main import main

FOLDER = Path(__file__).parent / "images"


def tangent_condition():
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.1), layout="constrained")
    norms = np.array([1.7, 2.1])
    spans = np.arccos(1 / norms)  # the angle from each end to its point of tangency
    cases = {"<": (0.65, "C0", "clears the ball"), "=": (1, "C0", "touches it"), ">": (1.25, "C3", "cuts it")}
    for ax, (sign, (share, colour, words)) in zip(axes, cases.items(), strict=True):
        angles = np.pi / 2 + share * spans * [1, -1]
        ends, feet = norms * np.exp(1j * angles), np.exp(1j * (angles - spans * [1, -1]))
        ax.add_patch(plt.Circle((0, 0), 1, color="0.85"))
        ax.plot(ends.real, ends.imag, "o-", color=colour, linewidth=2.5)
        for name, end, foot, side in zip("ab", ends, feet, (-1, 1), strict=True):
            ax.plot([end.real, foot.real], [end.imag, foot.imag], "--", color="C1")
            ax.plot([0, foot.real], [0, foot.imag], ":", color="0.4")
            ax.text(end.real + 0.12 * side, end.imag + 0.1, f"${name}$", ha="center", fontsize=13)
            middle = (end + foot) / 2 + (0.14j if share >= 1 else -0.05j + 0.35 * side)
            ax.text(middle.real, middle.imag, rf"$\tau_{name}$", color="C1", ha="center", fontsize=13)
        ax.text(0, -0.3, r"radius $\rho_{\min}$", ha="center")
        ax.set(aspect="equal", xlim=(-2.1, 2.4), ylim=(-1.1, 1.9))
        ax.set_title(rf"$\Vert b - a \Vert {sign} \tau_a + \tau_b$: {words}")
        ax.axis("off")
    return figure


if __name__ == "__main__":
    main(["demo", "--plot", str(FOLDER / "methods.png")])
    pllcvx.solve(pllcvx.example("mars")).plot()[0].figure.savefig(FOLDER / "mars.png", dpi=80)
    pllcvx.analyse(pllcvx.example("paper")).plot().figure.savefig(FOLDER / "sweep.png", dpi=90)
    tangent_condition().savefig(FOLDER / "tangent.png", dpi=90)
