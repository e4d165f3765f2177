"""Matchings in a graph that may have odd rings (Edmonds, Can. J. Math. 17, 449 (1965)).

A search touches only what it can reach from its root, so after a greedy start the whole is linear.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

V = TypeVar("V", bound=Hashable)


class Matching(Generic[V]):
    def __init__(self) -> None:
        self.mate: dict[V, V] = {}
        self._neighbours: dict[V, list[V]] = defaultdict(list)

    def connect(self, one: V, other: V, take: bool = False) -> None:
        """With `take`, match the two if both are free."""
        self._neighbours[one].append(other)
        self._neighbours[other].append(one)
        if take and one not in self.mate and other not in self.mate:
            self.mate[one], self.mate[other] = other, one

    def augment(self, root: V, may_end: Callable[[V], bool]) -> bool:
        """Match the free `root` along an alternating path to a free vertex that `may_end` it."""
        mate, parent, base = self.mate, dict[V, V](), dict[V, V]()
        queue, outer = deque([root]), {root}

        def base_of(vertex: V) -> V:
            while vertex in base:
                vertex = base[vertex]
            return vertex

        def towards_root(vertex: V) -> list[V]:
            path = [base_of(vertex)]
            while path[-1] != root:
                path.append(base_of(parent[mate[path[-1]]]))
            return path

        def shrink(one: V, other: V) -> None:
            ancestors = set(towards_root(one))
            stem = next(vertex for vertex in towards_root(other) if vertex in ancestors)
            members = []
            for vertex, beyond in ((one, other), (other, one)):
                while base_of(vertex) != stem:
                    parent[vertex], beyond = beyond, mate[vertex]
                    members += [vertex, beyond]
                    vertex = parent[beyond]
            base.update({top: stem for top in set(map(base_of, members)) - {stem}})
            queue.extend(vertex for vertex in members if vertex not in outer)
            outer.update(members)

        while queue:
            vertex = queue.popleft()
            for other in self._neighbours[vertex]:
                if other in outer:
                    if base_of(other) != base_of(vertex):
                        shrink(vertex, other)
                elif other in mate and other not in parent:
                    parent[other] = vertex
                    outer.add(mate[other])
                    queue.append(mate[other])
                elif other not in mate and may_end(other):
                    parent[other] = vertex
                    self._flip(other, parent)
                    return True
        return False

    def _flip(self, end: V | None, parent: dict[V, V]) -> None:
        while end is not None:
            before = parent[end]
            following = self.mate.get(before)
            self.mate[end], self.mate[before] = before, end
            end = following
