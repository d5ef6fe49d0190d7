"""How well known models are recovered with each covariance, with focusing, and from spoilt data.

    python benchmarks/regularisation.py [mt2d mt3d] [--only clean spoilt]

The cases are those of searches.py. The tables in docs/regularisation.md come from here.
"""

import argparse
import json
from typing import NamedTuple

import numpy as np
from searches import CASES, SERIAL, measure, use_one_thread

import modem_core

BOUNDS = {"name": "bounds", "min_resistivity": 8, "max_resistivity": 1250}


def clean(case):
    """Each regularisation on data with Gaussian noise."""
    length = {"mt2d": 3000, "mt3d": 1000}[case]
    return {
        "recursive": {"covariance": "recursive"},
        "diagonal": {"covariance": "diagonal"},
        "laplacian": {"covariance": "laplacian"},
        "matern": {"covariance": {"name": "matern", "length": length, "growth": 0.3}},
        "recursive, bounds": {"covariance": "recursive", "mapping": BOUNDS},
        "recursive, focusing": {"covariance": "recursive", "mapping": "focusing"},
        "recursive, focusing, bounds": {"covariance": "recursive", "mapping": ["focusing", BOUNDS]},
        "recursive, support, bounds": {
            "covariance": "recursive",
            "mapping": [{"name": "focusing", "norm": "support"}, BOUNDS],
        },
    }


def spoil(tables, true, mapping):
    """Distort each site by about 20 %, and move 2 % of the data by 20 to 50 errors. Return the matrices too."""
    rng, run = np.random.default_rng(2), modem_core.load(**tables, mapping=mapping, **SERIAL)
    sites = len(json.loads(run.prior.notes["distortion_sites"]))
    gains = np.exp(0.2 * rng.normal(size=(sites, 2, 1))) * np.eye(2)
    matrices = gains + (mapping == "distortion") * 0.2 * rng.normal(size=(sites, 2, 2)) * (1 - np.eye(2))
    model = run.prior.with_properties(conductivity=true.conductivity, distortion=matrices)

    survey = modem_core.forward(run, model)[0]
    noise, wild = rng.normal(size=len(survey)), rng.permutation(len(survey))[: len(survey) // 50]
    noise[wild] = rng.choice([-1, 1], len(wild)) * rng.uniform(20, 50, len(wild))
    data = survey.with_values(survey.values + noise * survey.errors)
    return {**tables, "survey": [{**tables["survey"][0], "data": data}]}, matrices


class Recovery(NamedTuple):
    rms: float
    solves: int
    error: float

    def __str__(self):
        return f"{self.rms:.2f} | {self.solves:,} | {self.error:.3f}"


def recover(tables, true):
    """Invert. Return the model, and its RMS, solves, and RMS error in log10 σ under the sites."""
    run = modem_core.load(**{"search": {"max_iterations": 60}, **tables}, **SERIAL)
    state, rows = measure(run)
    model = run.prior.with_vector(run.to_properties.linearise(state.x).value)
    x, y, z = np.meshgrid(*true.grid.centres, indexing="ij")
    reach = max(abs(site.y) for site in run.surveys[0].receivers)
    under = (abs(x) <= reach) & (abs(y) <= reach) & (z <= reach)
    error = np.sqrt(np.mean(np.log10(model.conductivity / true.conductivity)[under] ** 2))
    return model, Recovery(state.rms, rows[-1][1], error)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["mt2d", "mt3d"])
    parser.add_argument("--only", nargs="+", default=["clean", "spoilt"], choices=["clean", "spoilt"])
    arguments = parser.parse_args()
    use_one_thread()

    for case in arguments.cases:
        tables, true = CASES[case]()
        print(f"\n| {case} | RMS | Solves | Model error | Error in D |\n|---|--:|--:|--:|--:|")
        print(f"| the prior | {recover({**tables, 'search': {'max_iterations': 0}}, true)[1]} | |")
        if "clean" in arguments.only:
            for name, options in clean(case).items():
                print(f"| {name} | {recover(tables | options, true)[1]} | |", flush=True)
        if "spoilt" in arguments.only:
            kind = "distortion" if case == "mt3d" else "static-shift"
            spoilt, matrices = spoil(tables, true, kind)
            seen = np.s_[:] if case == "mt3d" else np.s_[:, 0, 0]  # TE reads Ex alone.
            for mapping, norm in (
                (None, "squares"),
                (kind, "squares"),
                (None, "cauchy"),
                (kind, "huber"),
                (kind, "cauchy"),
            ):
                model, row = recover({**spoilt, "mapping": mapping, "misfit": {"norm": norm}}, true)
                error = np.sqrt(
                    np.mean((model.properties.get("distortion", np.eye(2)) - matrices)[seen] ** 2)
                )
                print(f"| spoilt: {norm}, {mapping or 'no distortion'} | {row} | {error:.3f} |", flush=True)


if __name__ == "__main__":
    main()
