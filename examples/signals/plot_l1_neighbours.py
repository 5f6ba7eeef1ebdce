"""
Nearest neighbours in l1, through a projection
==============================================

Blocks of a photograph, with 3072 values each, are projected to a few hundred numbers.
Their l1 distances, and so their neighbours, can be read from the projections alone.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_cauchy import CauchyRandomProjection, estimate_l1_distances

photo = load_sample_image("china.jpg") / 255
blocks = extract_patches_2d(photo, (32, 32), max_patches=450, random_state=0)
points = blocks.reshape(len(blocks), -1)
exact = cdist(points[:50], points[50:], "cityblock")

sizes, recalls = [10, 30, 100, 300], []
for size in sizes:
    projected = CauchyRandomProjection(size, random_state=0).fit_transform(points)
    estimated = estimate_l1_distances(projected[:50], projected[50:])
    true, found = (np.argsort(d, axis=1)[:, :10] for d in (exact, estimated))
    recalls.append((true[:, :, None] == found[:, None]).sum() / true.size)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(exact.ravel()[::7], estimated.ravel()[::7], ".", markersize=2)
left.axline((0, 0), slope=1, color="black", linewidth=1)
left.set(xlabel="Exact l1 distance", ylabel=f"Estimated from {sizes[-1]} components")
right.semilogx(sizes, recalls, "o-")
right.set(xlabel="Components", ylabel="Share of the 10 nearest found", ylim=(0, 1))
plt.show()
