"""Takes one reading down the whole path, so that no real one has to wait for the compiler."""

from collections.abc import Sequence

import numpy as np

from processor.config import Rule
from processor.engine import Engine
from processor.formats.json_scan import scan
from processor.readings import Readings
from processor.stream.detecting.ledger import Ledger
from processor.stream.frames import Frame, Origin
from processor.stream.routing.dealing import Draft, deal


def rehearse(rules: Sequence[Rule]) -> None:
    scan([b'{"series": "a", "time": 1, "value": 1}'], ("series", "time", "value"), 1, 100)
    first = np.zeros(1, np.int64)
    frame = Frame(0, Readings.of([("rehearsal", 0, 0.0)]), [Origin("rehearsal", 0, "", 0)], first, first)
    list(deal([Draft.of(frame)], 1))
    Ledger("", 0).admit(frame)
    for detector in {rule.fingerprint: rule.detector for rule in rules}.values():
        engine = Engine([Rule(detector=detector)])
        engine.process(frame.readings)
        engine.memory.watches[0].time_out(0, "rehearsal")
