"""Kernel ridge regression on the diabetes data, solved by SciPy's `cg` on a fleet with a liar.

    python examples/conjugate_gradients.py

Needs scikit-learn.
"""

import numpy as np
from scipy.sparse.linalg import cg
from sklearn.datasets import load_diabetes
from sklearn.metrics.pairwise import rbf_kernel

import sc3

features, progression = load_diabetes(return_X_y=True)
system = rbf_kernel(features, gamma=10) + np.eye(len(features))

with sc3.local(["honest", "slow:10", "corrupt:0.3"]) as client:
    A = client.put(system).operator()  # the only line that a local solver would not have
    weights, unconverged = cg(A, progression, rtol=1e-8)

direct = np.linalg.solve(system, progression)
distance = np.linalg.norm(weights - direct) / np.linalg.norm(direct)
print("did not converge" if unconverged else "converged")
print(f"relative distance from NumPy's direct solution: {distance:.1e}")
