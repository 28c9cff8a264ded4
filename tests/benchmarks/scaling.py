"""How the speed of each engine varies with the model and the number of runs.

python -m tests.benchmarks.scaling
"""

import time

import lvsym
from lvsym.model.colonies import colonies


def cases():
    """Yield a name, a model, the runs, and a time that takes numba a fraction of a second."""
    one = lvsym.load("volterra-gause-witt")
    yield "`volterra-gause-witt`, 4,000 runs", one, 4000, 1
    yield "The same, one run", one, 1, 400
    for size, until in (8, 0.1), (200, 0.001):
        ring = colonies(one, layout="ring", size=size, migration={"H": 10, "P": 10})
        yield (
            f"A ring of {size} such colonies, {len(ring.jumps):,} jumps, 500 runs",
            ring,
            500,
            until,
        )
    seasonal = lvsym.parse("-> X; 100*(1 + sin(t))\nX -> ; X\nX = 0")
    yield "Arrivals at `100*(1 + sin(t))` and deaths, 4,000 runs", seasonal, 4000, 10


def speed(model, runs, until, engine):
    """Return millions of events a second, less the fixed cost of reading the model."""
    seconds = []
    for end in 0, 0, until:
        began = time.process_time()
        ensemble = lvsym.simulate(model, [end], runs, seed=1, engine=engine, threads=1)
        seconds.append(time.process_time() - began)
    return ensemble.events / (seconds[2] - seconds[1]) / 1e6


if __name__ == "__main__":
    for name, model, runs, until in cases():
        numba, numpy = speed(model, runs, until, "numba"), speed(model, runs, until / 10, "numpy")
        print(f"| {name} | {numba:.3g} | {numpy:.2g} |", flush=True)
