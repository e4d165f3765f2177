"""Which rank owns which rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distdm.parallel import Comm


@dataclass(frozen=True, eq=False)
class RowLayout:
    """Rank r owns rows `starts[r]` up to `starts[r + 1]`, which may be none."""

    comm: Comm
    starts: np.ndarray
    owner: object = None  # of `comm`, where it must be kept alive

    @classmethod
    def even(cls, comm: Comm, size: int) -> "RowLayout":
        """The split that PETSc makes by default."""
        return cls.on_ranks(comm, size, range(comm.size))

    @classmethod
    def on_ranks(cls, comm: Comm, size: int, ranks: range) -> "RowLayout":
        """An even split over some consecutive ranks; the others own nothing."""
        place = np.clip(np.arange(comm.size + 1) - ranks.start, 0, len(ranks))
        return cls(comm, place * (size // len(ranks)) + np.minimum(place, size % len(ranks)))

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def first(self) -> int:
        return int(self.starts[self.comm.rank])

    @property
    def end(self) -> int:
        return int(self.starts[self.comm.rank + 1])

    @property
    def local_size(self) -> int:
        return self.end - self.first

    @cached_property
    def flops(self) -> np.ndarray:
        """What matrix products on this layout have spent on each of this rank's rows so far."""
        return np.zeros(self.local_size)

    def owners(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right") - 1

    def random_vector(self, seed: int) -> np.ndarray:
        """This rank's part of a vector, uniform in ±½, that does not depend on the layout."""
        stream = np.random.PCG64(seed).advance(self.first)
        return np.random.Generator(stream).random(self.local_size) - 0.5
