"""A short run of the fault harness. `make soak` is the long one."""

import pytest

from tests.faults.faults import FAULTS
from tests.faults.harness import BROKER_PROPERTIES, Harness
from tests.support.kafka import RealBroker

BEFORE_FRAMES = "SIGKILL with messages read, frames not sent"
BEFORE_COMMIT = "SIGKILL with frames acknowledged, offsets not committed"


@pytest.fixture(scope="module")
def own_broker(java, tmp_path_factory):
    with RealBroker(tmp_path_factory.mktemp("kafka"), BROKER_PROPERTIES) as broker:
        yield broker


def run(broker, folder, names, source_options=None, **options):
    harness = Harness(broker, folder, seed=0, **options)
    harness.source_options = source_options or {}
    return harness.run(FAULTS[name] for name in names)


@pytest.mark.slow
def test_faults_lose_no_alert_invent_none_and_leave_the_same_state(own_broker, tmp_path):
    names = [
        BEFORE_FRAMES,
        "transaction aborted",
        BEFORE_COMMIT,
        "SIGKILL with series saved, ledger not saved",
        "source re-created",
        "worker frozen past its session",
        "every broker restarted",
        "alert write refused",
        "changelog deleted",
    ]
    result = run(own_broker, tmp_path, names)
    assert result.is_clean, result


@pytest.mark.parametrize(
    ("sabotage", "fault"), [("no-replay-check", BEFORE_COMMIT), ("early-commit", BEFORE_FRAMES)]
)
@pytest.mark.slow
def test_the_harness_notices_a_missing_safeguard(own_broker, tmp_path, sabotage, fault):
    # By default the engine would ignore a repeated reading by its time, and so hide the missing check.
    result = run(own_broker, tmp_path, [fault], {"late": "score"}, sabotage=sabotage)
    assert result.unequal_series, result
