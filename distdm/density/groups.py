"""Groups of ranks that each work on a copy of one problem, at another α."""

from dataclasses import replace
from types import TracebackType
from typing import Any, TypeVar

from mpi4py import MPI

from distdm.algebra import aij
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.density.problem import Problem
from distdm.errors import InputError
from distdm.parallel import Comm, largest, node_memory

T = TypeVar("T")

_ROWS_TO_FILL_A_RANK = 2000  # with fewer, a rank mostly waits, and does more good in another group
_MOST_GROUPS = 8  # the rounds fall only as 1 / log(G + 1)
_BYTES_PER_NONZERO = 200  # of the Fock matrix: a trial's peak, with its wider iterates
_MEMORY_SHARE = 0.5  # of a node; the SCF needs the rest


def check_group_count(count: int | None, comm: Comm) -> None:
    if count is not None and count > comm.size:
        raise InputError(
            f"--alpha-groups {count} needs at least as many ranks, and there "
            f"{'are' if comm.size > 1 else 'is'} {comm.size}. Start more, or leave it out."
        )


def choose_group_count(problem: Problem) -> int:
    """One where α is known. Otherwise as many as idle ranks and spare memory allow."""
    layout, comm = problem.fock.layout, problem.fock.layout.comm
    if problem.gap or comm.size == 1:
        return 1
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    bytes_per_rank = -largest(comm, -_MEMORY_SHARE * node_memory() / node.size)
    node.Free()
    by_memory = comm.size * bytes_per_rank / (_BYTES_PER_NONZERO * problem.fock.nonzeros())
    by_work = comm.size * _ROWS_TO_FILL_A_RANK / layout.size
    return max(1, int(min(by_memory, by_work, comm.size, _MOST_GROUPS)))


class AlphaGroups:
    """Splits the problem's communicator into runs of ranks whose sizes differ by at most one.
    A single group is the problem itself, and copies nothing."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.whole_problem = self.my_problem = problem
        self.count, self.mine = count, 0
        if count == 1:
            return
        layout = problem.fock.layout
        self._all = layout.comm.Dup()  # its messages cannot be taken for anyone else's
        firsts = [group * layout.comm.size // count for group in range(count + 1)]
        self._leaders = firsts[:-1]
        self.mine = sum(first <= layout.comm.rank for first in firsts) - 1
        self._group = layout.comm.Split(self.mine)
        self._layouts = [
            RowLayout.on_ranks(layout.comm, layout.size, range(*firsts[group : group + 2]))
            for group in range(count)
        ]
        self.my_problem = replace(
            problem, fock=self._copy(problem.fock), previous=None, congruence=None
        )
        self.set_pattern(problem.pattern)

    def __enter__(self) -> "AlphaGroups":
        return self

    def __exit__(self, kind: type | None, error: Any, trace: TracebackType | None) -> None:
        if self.count > 1 and kind is None:  # freeing is collective, and a failure may not be
            del self.my_problem
            aij.collect_garbage(self._group)
            self._group.Free()
            self._all.Free()

    def set_pattern(self, pattern: Matrix | None) -> None:
        copy = pattern if pattern is None or self.count == 1 else self._copy(pattern)
        self.my_problem = replace(self.my_problem, pattern=copy)

    def another_has_won(self) -> bool:
        """Collective on this group alone, and never waits for another."""
        return self.count > 1 and bool(
            self._group.bcast(self._group.rank == 0 and self._all.Iprobe())
        )

    def finish_round(self, report: T, won: bool) -> list[T]:
        """Every group's report. A winner first tells the others to stop."""
        if self.count == 1:
            return [report]
        is_leader = self._group.rank == 0
        others = [rank for rank in self._leaders if is_leader and rank != self._all.rank]
        calls = [self._all.isend(None, rank) for rank in others if won]
        outcomes = self._all.allgather((report, won))
        for rank in others:
            if outcomes[rank][1]:
                self._all.recv(source=rank)
        MPI.Request.waitall(calls)
        return [outcomes[rank][0] for rank in self._leaders]

    def bring_back(self, matrix: Matrix, group: int) -> Matrix:
        """That group's `matrix`, laid out on all ranks like the whole problem's."""
        if self.count == 1:
            return matrix
        layout = self.whole_problem.fock.layout
        rows = matrix.rows() if group == self.mine else aij.no_rows()
        return type(matrix).from_rows(layout, aij.move_rows(rows, self._layouts[group], layout).run)

    def _copy(self, matrix: Matrix) -> Matrix:
        rows = matrix.rows()
        arrived = [aij.move_rows(rows, matrix.layout, target) for target in self._layouts]
        layout = RowLayout.even(self._group, matrix.layout.size)
        return type(matrix).from_rows(layout, arrived[self.mine].run)
