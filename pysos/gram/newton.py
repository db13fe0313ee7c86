"""The monomials that can occur in the squares, when there are no conditions."""

import numpy as np

#: Pruning looks at all pairs of members.
_LARGEST_PRUNED = 4000


def hashed(exponents: np.ndarray) -> np.ndarray:
    """Map exponents to 64-bit keys that add as the exponents do."""
    weights = np.random.default_rng(1).integers(2**64, size=exponents.shape[1], dtype=np.uint64)
    return exponents.astype(np.uint64) @ weights


def _cut(members: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Drop members that a random hyperplane separates from half the Newton polytope."""
    random = np.random.default_rng(0)
    while len(members) > 200:
        directions = random.integers(-20, 21, (members.shape[1], 64)).astype(float)
        inside = (2.0 * members @ directions <= (support @ directions).max(axis=0)).all(axis=1)
        members = members[inside]
        if inside.all():
            break
    return members


def prune(members: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Drop members whose square is neither in the support nor a product of two others, repeatedly.

    Such a member has a zero diagonal entry. What remains lies in half the Newton polytope, since
    a vertex of the members' convex hull is never a midpoint. A clash of keys only keeps a member.
    """
    members = _cut(members, support)
    if len(members) > _LARGEST_PRUNED:
        return members
    keys = hashed(members)
    members, keys = members[np.argsort(keys)], np.sort(keys)
    doubtful = np.flatnonzero(~np.isin(2 * keys, hashed(support)))
    wanted = 2 * keys[doubtful, None] - keys
    partner = np.searchsorted(keys, wanted) % max(len(keys), 1)
    middle, one = np.nonzero((keys[partner] == wanted) & (partner < np.arange(len(keys))))
    other, alive = partner[middle, one], np.ones(len(keys), dtype=bool)
    while True:
        unsupported = doubtful[np.bincount(middle[alive[one] & alive[other]], minlength=len(doubtful)) == 0]
        if not alive[unsupported].any():
            break
        alive[unsupported] = False
    members = members[alive]
    return members[np.lexsort((*(-members.T[::-1]), members.sum(axis=1)))]
