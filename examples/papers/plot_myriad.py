"""
The weighted myriad
===================

The myriad's cost has a dip near every sample. A small ``gamma`` finds the densest
cluster, and a large one moves towards the mean.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_cauchy import weighted_myriad

x = np.array([-4.0, 0.0, 0.2, 0.3, 2.5, 3.5, 5.0, 9.0])
places = np.linspace(-5, 10, 3000)
_, ax = plt.subplots(layout="constrained")
for gamma in [0.05, 1.5, 20]:
    cost = np.log(gamma**2 + (x - places[:, None]) ** 2).sum(axis=1)
    (line,) = ax.plot(
        places, (cost - cost.min()) / np.ptp(cost), label=f"gamma = {gamma}"
    )
    ax.plot(
        weighted_myriad(x, gamma=gamma), 0, "v", color=line.get_color(), markersize=9
    )
ax.plot(x, np.full_like(x, -0.07), "k|", markersize=12, label="Samples")
ax.set(xlabel="Location", ylabel="Cost, rescaled", title="Triangles mark the myriads")
ax.legend()
plt.show()
