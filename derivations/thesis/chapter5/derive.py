"""The thesis, chapter 5: two deterministic colonies"""

import numpy as np
from scipy.linalg import expm

import lvsym
from derivations.report import Report

STATE = ["H_1*", "P_1*", "H_2*", "P_2*"]


def whole_matrix(result: lvsym.Result, coupling: list[float]) -> np.ndarray:
    """Return the matrix of 5.4 from the colonies' own Jacobians and the two migration rates."""
    first, second = (result.lambdify(name)() for name in ("J_1", "J_2"))
    return np.block([[first, np.zeros((2, 2))], [np.diag(coupling), second]])


def both_ways(report: Report) -> None:
    report.heading("5.1 to 5.20: equal rates both ways")
    general = report.load("general.lv")
    report.show(lvsym.ode(general))
    modes = report.show(lvsym.modes(general))
    report.value("5.12, s = (C1 + C4)/2 + r1", modes["eigenvalues"][0])
    report.value("5.20, s = (C1 + C4 - theta)/2 + r2", modes["eigenvalues"][2])

    report.heading("5.3.2: one colony can be stable where two are not")
    verdicts = [bool(modes[name].subs(general.values)) for name in ("one colony stable", "stable")]
    report.table("Stable at the model's values", ["one colony", "two colonies"], [verdicts])
    report.value("The largest eigenvalue", modes["eigenvalues"][2].subs(general.values))

    stable = lvsym.colonies(report.load("stable.lv"), "pair", migration={"H": "eta", "P": "nu"})
    modes = report.show(lvsym.modes(stable))
    report.value("The stable model is stable at all rates", bool(modes["stable"]))
    roots = modes.lambdify("eigenvalues")
    report.table("Eigenvalues at eta = 5, nu = 10", ["s"], [[s] for s in roots(eta=5, nu=10)], 10)
    report.value("5.3.3, an eigenvalue at c = 0", modes.limit("c", 0)["eigenvalues"][0])

    report.heading("After 5.12: the test for decay needs the real part of r1")
    values = {"lambda": 2, "c": 0.01, "alpha": 0.1, "beta": 0.02, "mu": 1, "eta": 1, "nu": 1}
    root = complex(roots(**values)[0])
    report.table(
        "A colony that decays, and fails the printed test",
        ["(C1 + C4)/2", "abs(r1)", "abs(C1 + C4)/2 > abs(r1)"],
        [[root.real, abs(root.imag), abs(root.real) > abs(root.imag)]],
        10,
    )


def prey_one_way(report: Report) -> None:
    report.heading("5.21 to 5.27: prey move one way")
    model = report.load("prey-one-way.lv")
    result = report.show(lvsym.one_way(model))
    report.table("5.22", STATE, [[result[name].subs(model.values) for name in STATE]])
    first, second = (result.lambdify(f"eigenvalues {i}")().ravel() for i in (1, 2))
    ratios = result.lambdify("X[P]")(s=first)
    report.table("5.27", ["s of colony 1", "X", "s of colony 2"], np.c_[first, ratios, second], 10)

    report.say(
        "Start on the eigenvector of the second eigenvalue, so that p1 = exp(s t) with "
        "s = -c H/2 - r1. Then 5.26 has its X2 term alone."
    )
    times, whole = np.linspace(0, 0.04, 5), whole_matrix(result, [30, 0])
    roots, vectors = np.linalg.eig(whole)
    start = vectors[:, np.abs(roots - first[1]).argmin()]
    path = [(expm(whole * t) @ start)[3].real / start[1].real for t in times]
    printed = first.mean() - (second[0] - second[1]) / 2
    report.against("5.26, with r2", ratios[1] * np.exp(printed * times), path, 1e-6)
    report.against("5.26, with r1", ratios[1] * np.exp(first[1] * times), path, 1e-6)


def predators_one_way(report: Report) -> None:
    report.heading("5.32 to 5.37: predators move one way")
    model = report.load("predators-one-way.lv")
    result = report.show(lvsym.one_way(model))
    report.table("5.33", STATE, [[result[name].subs(model.values) for name in STATE]])
    roots = [result.lambdify(f"eigenvalues {i}")().ravel() for i in (1, 2)]
    report.table("5.37, eigenvalues", ["colony 1", "colony 2"], zip(*roots, strict=True), 10)
    report.value("5.37, X for a unit term in p1", result["T"][0, 1])

    values = {p: v for p, v in model.values.items() if p.name != "nu"}
    report.value("5.34, no gap at c = 3/2", str(result["feasible"].subs(values).as_set()))
    values[model["c"]] /= 15
    ends = sorted(result["feasible"].subs(values).as_set().boundary)
    report.table("5.34, ends of the allowed rates at c = 1/10", ["nu"], [[x] for x in ends], 10)


def cycles(report: Report, name: str, equation: str, coupling: list[float]) -> None:
    result = report.show(lvsym.one_way(report.load(name)))
    names = ["frequency", "amplitude[P]", "phase[P]"]
    report.table(f"{equation}, formulas", names, [[result[each] for each in names]])
    omega, ratio, phase = (float(result.lambdify(each)()) for each in names)
    prey = result.lambdify("amplitude[H]")() * omega / result.lambdify("J_1")()[1, 0]
    header = [*names, "amplitude of h2"]
    report.table(f"{equation}, numbers", header, [[omega, ratio, phase, prey]], 10)
    whole = whole_matrix(result, coupling)
    late = expm(120 * whole)[:, 1]
    report.table(f"{equation}, the state at t = 120", ["h1", "p1", "h2", "p2"], [late], 9)
    angle = 120 * omega + phase
    formula = [-prey * np.sin(angle), ratio * np.cos(angle)]
    report.against(f"{equation}, colony 2 at t = 120", formula, late[2:], 1e-9)
    with report.picture(f"{equation}: the predators of each colony") as ax:
        times = np.linspace(0, 30, 400)
        ax.plot(times, [expm(t * whole)[[1, 3], 1] for t in times], label=["$p_1$", "$p_2$"])
        ax.set_xlabel("$t$")
        ax.legend()


def derive(report: Report) -> None:
    both_ways(report)
    prey_one_way(report)
    report.heading("5.28 to 5.31: with no crowding, moving prey make colony 2 lead")
    cycles(report, "unstable-prey.lv", "5.31", [0.5, 0])
    predators_one_way(report)
    report.heading("5.38 to 5.40: with no crowding, moving predators make colony 2 lag")
    cycles(report, "unstable-predators.lv", "5.40", [0, 0.5])
