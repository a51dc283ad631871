"""Groups of ranks that work side by side. The ranks of one group share a mesh."""

from collections.abc import Callable, Sequence

from helmfx.runtime.mpi import MPI, Comm, private_part
from helmfx.runtime.ranks import together


class Ensemble:
    """The ranks of `comm` in so many `groups`, among which the `tasks` are dealt. Collective.

    The tasks come in the order of their cost. `group` is the communicator of this rank's group.
    """

    def __init__(self, comm: Comm, groups: int, tasks: Sequence[float]) -> None:
        self.comm = self.group = comm
        if groups > 1:
            self.group = MPI.COMM_SELF if groups == comm.size else private_part(comm, groups)
        number = comm.rank * groups // comm.size
        # Dealing to and fro gives each group both cheap and costly tasks.
        turns = (number, 2 * groups - 1 - number)
        self._own = {task for place, task in enumerate(tasks) if place % (2 * groups) in turns}

    def map[T](self, work: Callable[[float], T], tasks: Sequence[float]) -> dict[float, T]:
        """The outcomes of this group's share of some tasks. All ranks raise any group's error."""
        if self.group is self.comm:
            return {task: work(task) for task in tasks}
        with together(self.comm, self.group):
            return {task: work(task) for task in tasks if task in self._own}

    def joined[T](self, own: dict[float, T], tasks: Sequence[float]) -> list[list[T]]:
        """For each task, the outcomes on the ranks of its group. Only rank 0 gets any."""
        ranks = [own] if self.comm.size == 1 else self.comm.gather(own)
        return [[each[task] for each in ranks if task in each] for task in tasks] if ranks else []
