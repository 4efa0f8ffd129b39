"""The nested levels of a run."""

from collections.abc import Iterator

from app.protocols import Level


class Levels[L: Level]:
    """Each is made when it is first asked for: a run that fits the mesh refines a moved one."""

    def __init__(self, first: L, refinements: int) -> None:
        self._made = [first]
        self.depth = refinements

    def __getitem__(self, depth: int) -> L:
        while len(self._made) <= depth:
            self._made.append(self._made[-1].finer())
        return self._made[depth]

    def __iter__(self) -> Iterator[L]:
        return self.starting_at(0)

    @property
    def finest(self) -> L:
        return self[self.depth]

    def starting_at(self, depth: int) -> Iterator[L]:
        return (self[each] for each in range(depth, self.depth + 1))
