"""Chordal sparsity: cliques of variables (correlative sparsity) and of monomials (term sparsity)."""

import itertools

import networkx as nx
import numpy as np
from networkx.algorithms.approximation import treewidth_min_fill_in

from pysos.gram.claim import Claim
from pysos.gram.newton import hashed
from pysos.indexing import unique_rows


def _mix(keys: np.ndarray) -> np.ndarray:
    for _ in range(2):
        keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return keys


def canonical_order(claim: Claim) -> np.ndarray:
    """Order the lifted variables by their role in the claim, and never by their names.

    Chordal extensions break ties by this order. Colour refinement tells variables apart; among
    those that it cannot, one is singled out and the refinement goes on.
    """
    exponents, values, source, unknown = claim.entries
    term, variable = np.nonzero(exponents)
    powers = exponents[term, variable].astype(np.uint64)
    kinds = (np.minimum(source, 1) + 2 * (unknown > 0)).astype(np.uint64)
    own = _mix(_mix(values.view(np.uint64)) + kinds)
    colours = (np.arange(exponents.shape[1]) >= len(claim.bases)).astype(np.uint64)
    while (count := len(np.unique(colours))) < len(colours):
        terms, totals, refined = own.copy(), np.zeros(source.max(initial=0) + 1, np.uint64), _mix(colours)
        np.add.at(terms, term, _mix(_mix(colours)[variable] + powers))
        np.add.at(totals, source, _mix(terms))
        np.add.at(refined, variable, _mix(_mix(terms + _mix(totals)[source])[term] + powers))
        distinct, first, counts = np.unique(refined, return_index=True, return_counts=True)
        if len(distinct) == count:
            refined[first[counts > 1][:1]] += np.uint64(1)
        colours = refined
    return np.argsort(colours)


def _cliques(order: np.ndarray, edges: list[tuple[int, int]]) -> list[np.ndarray]:
    """Return the maximal cliques of a chordal extension."""
    rank, graph = np.argsort(order).tolist(), nx.empty_graph(len(order))
    graph.add_edges_from(sorted({(min(rank[a], rank[b]), max(rank[a], rank[b])) for a, b in edges if a != b}))
    bags = list(treewidth_min_fill_in(graph)[1])
    return [np.sort(order[list(bag)]) for bag in bags if not any(bag < other for other in bags)]


def variable_cliques(claim: Claim) -> list[np.ndarray]:
    """Group the variables so that each term, and each condition, lies within one group."""
    count = len(claim.bases)
    column = {variable: k for k, variable in enumerate(claim.bases)}
    groups = [np.flatnonzero(row).tolist() for row in unique_rows(np.sign(claim.support[:, :count]))[0]]
    groups += [[column[variable] for variable in condition.bases] for condition in claim.conditions]
    order = canonical_order(claim)
    return _cliques(order[order < count], [e for group in groups for e in itertools.combinations(group, 2)])


def term_cliques(
    members: np.ndarray, factor: np.ndarray, wanted: np.ndarray, order: np.ndarray
) -> list[np.ndarray]:
    """Split a basis so that two members share a block if their product, times `factor`, has a wanted key."""
    keys = hashed(members)
    linked = np.zeros((len(keys), len(keys)), dtype=bool)
    for key in hashed(factor):
        linked |= np.isin(keys[:, None] + keys + key, wanted)
    edges = list(zip(*(axis.tolist() for axis in np.nonzero(np.triu(linked, 1)))))
    return [members[clique] for clique in _cliques(np.lexsort(members[:, order].T), edges)]
