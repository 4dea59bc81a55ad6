"""Assets that a release stored must carry on where they left off."""

import zipfile
from pathlib import Path

import pytest

from detectors import StateError
from processor.engine import ASSET_VERSION, Engine
from processor.stream import frames
from tests.stored.asset_samples import RULES, asset_samples, frame_with_copies
from tests.stored.write_samples import open_store
from tests.support.timeline import ms

ARCHIVES = [p for p in Path(__file__).parent.glob("*.zip") if zipfile.Path(p, "assets/frame.bin").exists()]


@pytest.fixture(scope="module", params=[*ARCHIVES, None], ids=lambda path: path.stem if path else "today")
def samples(request):
    if request.param is None:
        return dict(asset_samples())
    with zipfile.ZipFile(request.param) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name.startswith("assets/")}


def changes(samples):
    return [(bytes.fromhex(Path(name).name), own) for name, own in samples.items() if "changelog" in name]


def test_a_frame_keeps_its_flags_and_copies(samples):
    frame, sent = frames.decode(samples["assets/frame.bin"]), frame_with_copies()
    for own in (frame, frame.copies):
        assert (list(own.readings), own.readings.flags.tolist()) == (list(sent.readings), [0, 1, 0])
    assert frame.origins == sent.origins


def test_an_asset_keeps_its_alarms_and_its_held_readings(samples, tmp_path):
    store = open_store(tmp_path)
    store.restore(changes(samples), 9)
    engine = Engine(RULES, table=store)
    assert sorted(alarm.rule for alarm in engine.open_alarms(5)[1]) == ["joint", "limits"]
    outcome = engine.tick(ms(4005), position=3)
    store.close()
    assert [alert.contributors[0].series for alert in outcome.alerts if alert.reason] == ["line/pump/s02"]
    assert outcome.rows[-1].times[-1] == ms(3199)


def test_an_asset_of_a_later_release_is_refused(samples, tmp_path):
    key, record = next(change for change in changes(samples) if change[0].startswith(b"\xffasset/"))
    store = open_store(tmp_path)
    with pytest.raises(StateError, match="newer release"):
        store.restore([(key, bytes([ASSET_VERSION + 1]) + record[1:])], 1)
    store.close()
