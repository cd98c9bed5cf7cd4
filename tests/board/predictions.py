"""Prints what `window` and `lattice` make of the samples on standard input. It runs on either machine."""

import json
import platform
import sys

import numpy as np

from edge import LatticeGP, WindowGP, kernels

given = json.load(sys.stdin)
models = {
    "window": WindowGP(kernels.Matern32(variance=2.0, length=(15.0, 15.0)), noise=0.05, capacity=60),
    "lattice": LatticeGP((0, 0, 60, 40), 0.05, 4.0, hypotheses=[(2.0, 0.1), (8.0, 0.03), (0.5, 0.3)]),
}
result = {"machine": platform.machine()}
for name, model in models.items():
    for sample in given["samples"]:
        model.add(*sample)
    result[name] = np.array(model.predict(np.array(given["points"]))).tolist()
print(json.dumps(result))
