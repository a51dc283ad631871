"""Steps on some ranks, whose results, warnings and errors all ranks share."""

import numpy as np
import pytest

from helmfx.model import HelmfxWarning, InputError, warn
from helmfx.runtime.ranks import fetch_rows, from_root, on_root, together, total

pytestmark = pytest.mark.collective


def test_every_rank_gets_the_last_ranks_warning_and_error(comm):
    with pytest.warns(HelmfxWarning, match="doubt"), pytest.raises(InputError, match="wrong"):  # noqa: SIM117
        with together(comm):
            if comm.rank == comm.size - 1:
                warn("code", "doubt")
                raise InputError("wrong")


def test_an_error_that_cannot_be_sent_arrives_with_its_text_and_origin(comm):
    class LocalError(Exception):
        pass

    def step():
        raise LocalError("peculiar")

    with pytest.raises(RuntimeError if comm.rank else LocalError, match="peculiar") as caught:
        on_root(comm, step)
    assert comm.rank == 0 or "in step" in caught.value.__notes__[0]


def test_results_reach_the_ranks_that_should_have_them(comm):
    assert on_root(comm, lambda: 7) == (None if comm.rank else 7)
    assert from_root(comm, lambda: comm.rank + 7) == 7
    table = on_root(comm, lambda: 10 * np.arange(5))
    assert fetch_rows(comm, table, np.array([4, comm.rank])).tolist() == [40, 10 * comm.rank]
    assert total(comm, np.ones(2)).tolist() == [comm.size] * 2
