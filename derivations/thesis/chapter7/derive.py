"""The thesis, chapter 7: stepping-stone models"""

import numpy as np

import lvsym
from derivations.report import Report


def infinite_line(report: Report) -> None:
    report.heading("7.1 to 7.7: generating functions on the infinite line")
    line = report.show(lvsym.stepping_stone(report.load("stepping-stone.lv")))
    generating = line.lambdify("U")
    report.table("7.5 at z = 0.9, t = 3", ["U", "V"], [generating(z=0.9, t=3)[:, 1].real], 10)

    report.heading("7.8 and 7.9: both species step alike")
    alike = report.show(line.subs(eta_R="nu_R", eta_L="nu_L"))
    kernel, response = alike.lambdify("G"), alike.lambdify("response")
    rows = (
        [c, i, kernel(i=i, t=3), *response(i=i, t=3, c=c)[:, 1].real]
        for c in (0.01, 0.0)
        for i in (0, 2)
    )
    report.table("7.8 at t = 3", ["c", "colony", "G", "h", "p"], rows, 9)
    ratio = (alike["G"] / alike["G late"]).subs(alike.model.values)
    i, t = sorted(ratio.free_symbols, key=str)
    ratios = [[time, ratio.subs({i: 2, t: time}).evalf()] for time in (100, 1000)]
    report.table("7.8 over 7.9, in colony 2", ["t", "ratio"], ratios, 9)
    with report.picture("The kernel of 7.8 spreads, and keeps its sum") as ax:
        sites = np.arange(-10, 26)
        for time in (3, 10, 30):
            ax.plot(sites, kernel(i=sites, t=time), "o-", label=f"$t = {time}$")
        ax.set_xlabel("colony")
        ax.legend()

    report.heading("7.5 (section): motion is conserved on the infinite line too")
    rows = []
    for c in (0.01, 0.0):
        total = sum(response(i=i, t=3, c=c)[:, 1].real for i in range(-25, 26))
        rows.append([c, *total, *alike.lambdify("totals")(t=3, c=c)[:, 1].real])
    header = ["c", "sum of h", "sum of p", "h of one colony", "p of one colony"]
    report.table("Totals at t = 3", header, rows, 9)
    phase(report, line)


def phase(report: Report, line: lvsym.Result) -> None:
    report.heading("7.4.2: the lag of the predators")
    roots, vectors = np.linalg.eig(line.lambdify("M")(z=1))
    root, (h, p) = roots[roots.imag.argmax()], vectors[:, roots.imag.argmax()]
    printed, lag = np.arctan(root.imag / -root.real), np.angle(h / p)
    report.table("7.4.2", ["psi", "B", "lag"], [[2 * root.imag, printed, lag]], 10)
    report.against("7.4.2, the lag is B", printed, lag, 1e-9)
    report.against("7.4.2, the lag is pi - B", np.pi - printed, lag, 1e-9)
    one = report.show(lvsym.stability(report.load("one-colony.lv"), parameter="c"))
    values = {p: v for p, v in one.model.values.items() if p.name != "c"}
    report.value("Oscillation ends at c", one["oscillatory"].subs(values).as_set().sup)


def closed_chain(report: Report) -> None:
    report.heading("7.10 to 7.15: five colonies with closed ends")
    modes = report.show(lvsym.modes(report.load("closed-chain.lv")))
    rest = {"H": 50, "P": 20}
    late = [
        [modes.lambdify(f"{x}_{i}(t)")(t=300).real - rest[x] for x in rest] for i in range(1, 6)
    ]
    report.table("Deviations at t = 300, colony by colony", ["h", "p"], late, 8)
    alone = modes.lambdify("propagator")(kappa=0, t=300)[:, 1].real
    report.against("Each colony has a fifth of the one-colony solution", late, alone / 5, 1e-8)


def half_line(report: Report, name: str, equation: str) -> None:
    result = report.show(lvsym.one_way(report.load(name)))
    names = ["frequency", "amplitude", "phase"]
    report.table(f"{equation}, formulas", names, [[result[each] for each in names]])
    omega, ratio, shift = (float(result.lambdify(each)()) for each in names)
    late = result.lambdify("amplitude[P]")() * ratio * np.exp(1j * (200 * omega + 2 * shift))
    # The species that stays in place ties the prey to the predators.
    own = result.lambdify("J_2")()
    prey = late.imag * (own[0, 1] / omega if "nu" in result.model else -omega / own[1, 0])
    header = [*names, "h_2(200)", "p_2(200)"]
    report.table(f"{equation}, numbers", header, [[omega, ratio, shift, prey, late.real]], 9)


def stochastic(report: Report) -> None:
    report.heading("7.26 to 7.28: three stochastic colonies")
    noise = report.show(lvsym.linear_noise(report.load("stochastic.lv")))
    swapped = noise.subs(eta=2, delta=6, nu=4, gamma=1)
    rows = [
        [name, *(r[key] for key in ("H_1*", "P_1*", "Var[H_1]"))]
        for name, r in (("as in 7.26", noise), ("as in 7.27 and 7.28", swapped))
    ]
    report.table("Colony 1", ["rates", "H", "P", "Var H"], rows, 10)
    report.against("7.28 has the equilibrium of 7.26", swapped["H_1*"], noise["H_1*"], 1e-6)

    even = report.show(noise.subs(eta=5, delta=5, nu=10, gamma=10))
    values = even.model.values
    names = ["Var[H_{0}]", "Var[P_{0}]", "Cov[H_{0},P_{0}]"]
    rows = [[i, *(even[name.format(i)].subs(values) for name in names)] for i in (1, 2)]
    report.table("Symmetric rates, 5 and 10", ["colony", "Var H", "Var P", "Cov"], rows)
    matrix = even.lambdify("covariance")()
    totals = [[matrix[k::2, k::2].sum() for k in (0, 1)]]
    report.table("Variances of the totals", ["prey", "predators"], totals, 10)


def derive(report: Report) -> None:
    infinite_line(report)
    closed_chain(report)
    report.heading("7.16 and 7.17: predators step to the right")
    half_line(report, "predators-right.lv", "7.17")
    report.heading("7.18 to 7.25: prey step to the right")
    half_line(report, "prey-right.lv", "7.25")
    stochastic(report)
