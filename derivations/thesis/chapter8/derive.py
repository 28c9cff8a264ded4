"""The thesis, chapter 8: diffusion"""

import numpy as np
import sympy

import lvsym
from derivations.report import Report


def interval(report: Report) -> None:
    report.heading("8.6 to 8.10: Lotka-Volterra on an interval")
    result = report.show(lvsym.turing(report.load("interval.lv")))
    waves = result.lambdify("q_m")(m=np.arange(3))
    rows = enumerate(result.lambdify("s_+")(q=waves))
    report.table("8.9; the mode 0 needs ends with no flux", ["m", "r"], rows, 10)


def turing(report: Report) -> None:
    report.heading("8.14 to 8.18: the conditions of Segel and Jackson")
    model = report.load("linear.lv")
    result = report.show(lvsym.turing(model))
    names = ["critical ratio", "q_-", "q_+", "q_c"]
    report.table("The example", names, [[result[name].subs(model.values) for name in names]], 10)
    report.value("Growth at q = 7/16", result.lambdify("s_+")(q=7 / 16))
    with report.picture("The dispersion relation of the example") as ax:
        lvsym.plot.dispersion(model, ax=ax)

    decay = {model["a11"]: -1, model["a12"]: 0, model["a21"]: 0, model["a22"]: -1}
    report.value("8.18: A = -I meets 8.16, with a11 a22 = 1", bool(result["stable"].subs(decay)))
    rows = []
    for scale in (sympy.Rational(1, 10**6), 1, 10**6):
        each = ({**model.values, model["D1"]: scale, model["D2"]: r * scale} for r in (11, 12))
        rows.append([scale, *(bool(result["turing"].subs(values)) for values in each)])
    report.table("8.4.5: instability at any scale", ["D1", "D2 = 11 D1", "D2 = 12 D1"], rows)


def patches(report: Report) -> None:
    report.heading("8.19: Levin's patches")
    model = report.load("patches.lv")
    reactions = {p.name: v for p, v in model.values.items() if p.name not in ("d", "e")}
    modes = report.show(lvsym.modes(model).subs(reactions))
    report.value("Growth at d = 1/8, d' = 8", modes["growth"])
    (kappa,) = modes["determinant"].free_symbols - set(modes.model.parameters)
    report.value("The determinant for two patches", modes["determinant"].subs(kappa, 2).expand())
    fast = modes["stable"].subs(modes.model["d"], sympy.Rational(1, 2))
    report.value("Stable for every d' at d = 1/2", bool(fast))


def cross_diffusion(report: Report) -> None:
    report.heading("8.23: cross-diffusion")
    model = report.load("cross-diffusion.lv")
    result = report.show(lvsym.turing(model))
    rows = []
    for d12, d21 in ((1, -1), (-1, 1)):
        values = {**model.values, model["D12"]: d12, model["D21"]: d21}
        root = result.lambdify("s_+")(q=1, D12=d12, D21=d21)
        rows.append([d12, d21, root, bool(result["growing"].subs(values))])
    report.table("The signs", ["D12", "D21", "s at q = 1", "some wave grows"], rows, 10)
    printed = lvsym.turing(model, diffusion={"S1 by S2": "a", "S2 by S1": "-b"})
    report.value("Some wave grows, for some D12 > 0 > D21", bool(printed["growing"]))
    whole = lvsym.turing(model, diffusion={"S1": "D11", "S2": "D22"})
    report.value("The determinant with self-diffusion too", whole["M"].det().expand())


def continuum(report: Report) -> None:
    report.heading("8.1 to 8.5 and 8.26 to 8.32: from steps to diffusion")
    one, steps = report.load("stable.lv"), ("0.6", "0.3")
    rates = {"H": ("eta_R", "eta_L"), "P": ("nu_R", "nu_L")}
    report.show(lvsym.continuum(lvsym.colonies(one, "chain", 3, rates)))
    chain = lvsym.colonies(one, "chain", 3, {"H": steps, "P": steps})
    limit, line = lvsym.continuum(chain), lvsym.stepping_stone(chain)
    finer = [limit.lambdify(f"{way}[H]")(epsilon=0.1) for way in ("forward", "backward")]
    header = ["D", "velocity", "right, at dx = 0.1", "left"]
    report.table("8.30 and 8.31", header, [[limit["D[H]"], limit["v[H]"], *finer]])
    both = [line.lambdify("G")(i=30, t=100), limit.lambdify("kernel[H]")(x=30, t=100)]
    report.table("A unit mass at t = 100, 30 steps on", ["lattice", "continuum"], [both], 10)

    report.heading("8.6.2: fast biased steps do not flatten a closed chain")
    biased = lvsym.colonies(one, "chain", 3, {"H": (2000, 1000), "P": (2000, 1000)})
    state = report.show(lvsym.equilibria(biased))
    report.table("Prey", ["colony", "H"], ([i, state[f"H_{i}*"]] for i in (1, 2, 3)))


def guesses(report: Report) -> None:
    report.heading("8.6.3: the stable model forms no pattern")
    one = report.load("stable.lv")
    line = report.show(lvsym.turing(one, diffusion={"H": "D1", "P": "D2"}))
    pair = lvsym.colonies(one, "pair", migration={"H": "eta", "P": "nu"})
    ring = lvsym.colonies(one, "ring", 20, {"H": "eta", "P": "nu"})
    verdicts = [bool(line["turing"]), *(not lvsym.modes(m)["stable"] for m in (pair, ring))]
    report.table("Unstable at some rates", ["line", "pair", "ring of 20"], [verdicts])

    report.heading("8.6.3: fast prey can raise a variance")
    noise = lvsym.linear_noise(pair)
    fast = noise.limit("eta", "oo")
    rows = []
    for x, alpha, c in (("P", "6/5", "3/2"), ("P", "5", "3"), ("H", "6/5", "3")):
        given = {"alpha": alpha, "c": c, "lambda": f"100*({alpha} + {c})", "nu": "10"}
        values = {**pair.values, **{pair[name]: sympy.S(v) for name, v in given.items()}}
        found = (noise[f"A[{x},{x}]"], fast[f"Var[{x}_1]"])
        rows.append([x, alpha, c, *(value.subs(values) for value in found)])
    header = ["species", "alpha", "c", "one colony", "as eta grows"]
    report.table("Variances at H = P = 100 and nu = 10", header, rows)


def derive(report: Report) -> None:
    interval(report)
    turing(report)
    patches(report)
    cross_diffusion(report)
    continuum(report)
    guesses(report)
