import pytest

from benchmarks.papers import single_node
from tests.papers.runs import mean_error
from tests.support import needs


@needs("ns")
@pytest.mark.slow
def test_pairs_beside_live_transfers():
    done = single_node.run("two-spacing", 10.0, 0)
    assert 0.82 < 1 - done.truth["available_bps"] / 10e6 < 0.92
    errors = [done.errors()]
    assert (
        mean_error(errors, "bwtrace") < mean_error(errors, "two-spacing") < 2 * single_node.PRINTED["two-spacing"][10]
    )
