"""Random small models, written as text so that they pass through the reader."""

from hypothesis import strategies as st

import lvsym

SPECIES = [("X", "Y", "Z"), ("S", "I", "E"), ("H", "P", "G"), ("n", "m", "z"), ("x1", "x2", "x3")]
PARAMETERS = ["lambda", "mu", "beta", "gamma", "k1", "k_2", "a", "d"]
VALUES = ["0.25", "0.5", "0.75", "1", "1.5"]


@st.composite
def reactions(draw, species, max_order):
    """A pair of sides; only jumps of order 0 or 1 may raise the total, so nothing explodes."""
    reactants = draw(st.lists(st.sampled_from(species), max_size=max_order))
    products = st.lists(st.sampled_from(species), max_size=2)
    return reactants, draw(products.filter(lambda side: sorted(side) != sorted(reactants)))


def mass_action(constant, reactants):
    factors = [
        f"({x} - {reactants[:k].count(x)})" if x in reactants[:k] else x
        for k, x in enumerate(reactants)
    ]
    return "*".join([constant, *factors])


@st.composite
def jump_models(draw, max_species=3, max_jumps=4, max_order=2):
    """Mass-action chains with values and a small start."""
    species = draw(st.sampled_from(SPECIES))[: draw(st.integers(1, max_species))]
    jumps = draw(st.lists(reactions(species, max_order), min_size=1, max_size=max_jumps))
    lines = []
    for constant, (reactants, products) in zip(PARAMETERS, jumps, strict=False):
        rate = mass_action(constant, reactants)
        lines.append(f"{' + '.join(reactants)} -> {' + '.join(products)}; {rate}")
        lines.append(f"{constant} = {draw(st.sampled_from(VALUES))}")
    used = dict.fromkeys(x for sides in jumps for side in sides for x in side)
    lines += [f"{x} = {draw(st.integers(1, 3))}" for x in used]
    return lvsym.parse("\n".join(lines))


@st.composite
def ode_models(draw, max_species=3):
    """Generalised Lotka-Volterra systems with crowding, values and a start."""
    species = draw(st.sampled_from(SPECIES))[: draw(st.integers(1, max_species))]
    lines, constants = [], []
    for i, x in enumerate(species, start=1):
        terms = [f"{draw(st.sampled_from('+-'))} r{i}", f"- a{i}{i}*{x}"]
        constants += [f"r{i}", f"a{i}{i}"]
        for j, y in enumerate(species, start=1):
            if j != i and draw(st.booleans()):
                terms.append(f"{'+' if j < i else '-'} a{i}{j}*{y}")
                constants.append(f"a{i}{j}")
        lines += [f"{x}' = {x}*({' '.join(terms)})", f"{x} = {draw(st.sampled_from(VALUES))}"]
    lines += [f"{constant} = {draw(st.sampled_from(VALUES))}" for constant in constants]
    return lvsym.parse("\n".join(lines))
