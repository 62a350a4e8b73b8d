from typing import Any

import cocotb
import numpy as np

from spikegate_golden.velocity.picker import Picker, PickerSettings
from spikegate_hdl.velocity.centroid import MERIT
from spikegate_sim.benches.drivers import event_payloads
from spikegate_sim.benches.velocity.common import (
    built_size,
    last_beam,
    payloads,
    run_after_interruption,
)

# Each with the bits of its merits: so few that ties are common, the usual, and all there are.
CASES = [
    (4, PickerSettings(13, 2, 1, 0, 2, spacing=0, least_slowness=4096)),
    (24, PickerSettings(13_000_000, 100_000, 3, 1, 4, spacing=4096, least_slowness=5000)),
    (38, PickerSettings(50_000_000, 4_000_000_000, 2, 3, 5, spacing=4096, least_slowness=1)),
]


@cocotb.test()
@cocotb.parametrize((("case", "stall"), [(0, 0.5), (1, 0.0), (2, 0.5)]))
async def equals_golden(dut: Any, case: int, stall: float) -> None:
    (bits, settings), rng = CASES[case], np.random.default_rng(case)
    slownesses, slowest_offset = tuple(range(-20480, 20481, 4096)), [-32767, -533, 900][case]
    beams, steps = len(slownesses), 400
    merits = rng.integers(-(1 << bits), 1 << bits, (beams, steps))
    rising = rng.random((beams, steps)) < 0.5
    inputs = payloads(MERIT, merit=merits.T, rising=rising.T, last=last_beam(beams))
    writes = settings.register_writes(slownesses, slowest_offset)
    traffic = await run_after_interruption(dut, writes, inputs, stall, cut=30 * beams + 4)
    picker = Picker(settings, slownesses, slowest_offset, built_size().step_frames)
    expected = picker.process(merits, rising)
    assert len(expected) >= 15
    assert traffic.given == event_payloads(expected)
    if not stall:
        assert max(np.diff(traffic.taken_at)) == 1 + 40
