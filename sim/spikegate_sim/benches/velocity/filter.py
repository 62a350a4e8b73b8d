from typing import Any

import cocotb
import numpy as np

from spikegate_golden.velocity.filter import TAPS, Filter, FilterSettings
from spikegate_hdl.velocity.decimator import CHANGE
from spikegate_hdl.velocity.filter import CYCLES_PER_SAMPLE
from spikegate_sim.benches.signals import awkward_samples, blanking
from spikegate_sim.benches.velocity.common import built_size, payloads, run_after_interruption

BAND_PASS = (15900, -15900, 0, 31900, -15540, 1100, 2200, 1100, 18700, -6760)


@cocotb.test()
@cocotb.parametrize((("most", "stall"), [(1500, 0.0), (32767, 0.5)]))
async def equals_golden(dut: Any, most: int, stall: float) -> None:
    """The larger coefficients drive every section onto its limits."""
    channels, frames, rng = built_size().channels, 70, np.random.default_rng(most)
    gains, taps, wild = (tuple(rng.integers(-most, most, n).tolist()) for n in (channels, TAPS, 5))
    biquads = BAND_PASS[:5] + wild if stall else BAND_PASS
    settings = FilterSettings(gains, biquads, taps, settle_frames=3)
    changes = awkward_samples(frames, channels, 2).astype(np.int32) * (4 if stall else 1)
    blank = blanking(frames, 2)
    inputs = payloads(CHANGE, value=changes, blank=blank[:, None])
    traffic = await run_after_interruption(dut, settings.register_writes(), inputs, stall, cut=50)
    expected = Filter(settings).process(changes, blank)
    assert traffic.given == expected.view(np.uint16).ravel().tolist()
    if not stall:
        assert set(np.diff(traffic.taken_at)) == {CYCLES_PER_SAMPLE}
