"""VaR at 99.9% with contributions, for a million simulated exposures.

python benchmarks/portfolio_loss.py
"""

import resource
import time

import numpy as np

from creditlake.methods.risk.one_factor import losses


def main() -> None:
    rng, n = np.random.default_rng(0), 1_000_000
    for name, spread in (("fine", 1), ("lumpy", 2.5)):
        book = rng.beta(0.7, 35, n), rng.lognormal(9, spread, n), rng.uniform(0.03, 0.24, n)
        started = time.perf_counter()
        found = losses(*book, [0.999])
        seconds, memory = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        add_on = found.var[0.999] / found.fine_grained_var[0.999] - 1
        print(f"{name} book: {seconds:.1f} s, {memory:.2f} GB; VaR is {add_on:.2%} above the large-portfolio formula")


if __name__ == "__main__":
    main()
