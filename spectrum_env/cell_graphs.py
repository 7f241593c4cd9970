"""Which cells neighbour which, from the forms in which users have a graph."""

import sys
from collections.abc import Hashable, Mapping, Set
from typing import Any

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Integers

Graph = dict[Hashable, list[Any]]  # each cell's neighbours
FORMS = (
    "give each cell's neighbours, as in {0: [1], 1: [2], 2: []}, or a whole graph, such as "
    "networkx.Graph(edges)"
)


def graph_of(neighbours: object) -> Graph:
    """Raises ValueError for edges, which would otherwise pass for lists of neighbours."""
    check_order_is_plain("neighbours", neighbours)
    given = getattr(neighbours, "adj", neighbours)
    if _is_pandas(given, "DataFrame"):
        raise ValueError(f"neighbours is a DataFrame, which may be a table of edges; {FORMS}")
    if type(given).__module__ == "networkx.classes.reportviews":
        raise ValueError(f"neighbours is only a graph's edges or nodes; {FORMS}")
    if isinstance(given, Set):
        raise ValueError(f"neighbours is a set, which may be a set of edges; {FORMS}")
    if isinstance(given, Mapping):
        if given is neighbours and _is_keyed_by_edges(given):
            raise ValueError(f"the keys of neighbours look like edges; {FORMS}")
        return {node: _listed(others) for node, others in given.items()}
    graph: Graph = dict(enumerate(map(_listed, checks.listed("neighbours", given))))
    if _may_be_edges(graph):
        raise ValueError(f"neighbours is a list of pairs, which may be edges; {FORMS}")
    return graph


def check_order_is_plain(name: str, entries: Any) -> None:
    """A Series could be matched to the cells by its index or by position, so the two must agree."""
    if _is_pandas(entries, "Series") and list(entries.index) != list(range(len(entries))):
        raise ValueError(
            f"{name} is a Series whose index is not 0, 1, 2 and so on; pass {name}.to_dict() to go "
            f"by that index, or {name}.to_list() to go by position"
        )


def _is_pandas(thing: object, class_name: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(thing, getattr(pandas, class_name))


def adjacency_matrix(graph: Graph, nodes: list[Hashable]) -> Integers:
    """1 for each pair of neighbours, even if only one of them lists the other."""
    place = {node: index for index, node in enumerate(nodes)}
    adjacency = np.zeros((len(nodes), len(nodes)), np.int64)
    for node, others in graph.items():
        for other in others:
            if not _is_another_cell(other, node, graph):
                shown = other.item() if isinstance(other, np.generic) else other
                raise ValueError(
                    f"the neighbour {shown!r} of {node!r} must be another cell. No cell may list "
                    "itself, every cell needs an entry of its own, and a list numbers the cells "
                    f"from 0. In place of edges or an adjacency matrix, {FORMS}"
                )
            adjacency[place[node], place[other]] = 1
            adjacency[place[other], place[node]] = 1
    return adjacency


def _listed(others: object) -> list[Any]:
    return list(others) if isinstance(others, Mapping) else checks.listed("neighbours", others)


def _is_another_cell(other: object, node: Hashable, graph: Graph) -> bool:
    return isinstance(other, Hashable) and other in graph and other != node


def _is_keyed_by_edges(given: Mapping[Any, Any]) -> bool:
    """The cells of a grid are named by tuples too, but those lead to each other."""
    return bool(given) and all(
        isinstance(key, tuple) and isinstance(value, Mapping) and not value.keys() & given.keys()
        for key, value in given.items()
    )


def _may_be_edges(graph: Graph) -> bool:
    """Pairs are neighbours only if both sides list each other, or if edges would mean the same."""
    if not graph or any(len(others) != 2 for others in graph.values()):
        return False
    links = [(node, other) for node, others in graph.items() for other in others]
    if not all(_is_another_cell(other, node, graph) for node, other in links):
        return True
    is_mutual = all(node in graph[other] for node, other in links)
    return not is_mutual and set(map(frozenset, links)) != set(map(frozenset, graph.values()))
