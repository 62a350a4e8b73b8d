from typing import Any

import cocotb
import numpy as np

from spikegate_golden.velocity.decimator import CANCEL_COMMON, Decimator
from spikegate_hdl.velocity.decimator import CHANGE
from spikegate_sim.benches.drivers import sample_payloads
from spikegate_sim.benches.signals import awkward_samples, blanking
from spikegate_sim.benches.velocity.common import built_size, payloads, run_after_interruption


@cocotb.test()
@cocotb.parametrize(stall=[0.0, 0.5], cancel=[False, True])
async def equals_golden(dut: Any, stall: float, cancel: bool) -> None:
    size = built_size()
    samples, blank = awkward_samples(200, size.channels, 1), blanking(200, 1)
    samples[100:116], samples[116:132] = 32767, -32768
    samples[108:124, 1] = ~samples[108:124, 0]
    inputs = sample_payloads(samples, blank)
    traffic = await run_after_interruption(dut, CANCEL_COMMON.writes(cancel), inputs, stall, cut=47)
    changes, blanked = Decimator(size.decimation, size.channels, cancel).process(samples, blank)
    assert traffic.given == payloads(CHANGE, value=changes, blank=blanked[:, None])
    if not stall:
        assert set(np.diff(traffic.taken_at)) == {1}
