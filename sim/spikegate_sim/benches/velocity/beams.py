from typing import Any

import cocotb
import numpy as np

from spikegate_golden.velocity.beams import PHASES, Beams, beam_writes, line_frames_needed
from spikegate_hdl.velocity.beams import BEAM
from spikegate_sim.benches.signals import awkward_samples
from spikegate_sim.benches.velocity.common import (
    built_size,
    last_beam,
    payloads,
    run_after_interruption,
)


@cocotb.test()
@cocotb.parametrize((("unused", "stall"), [(0, 0.0), (3, 0.6)]))
async def equals_golden(dut: Any, unused: int, stall: float) -> None:
    size, rng = built_size(), np.random.default_rng(unused)
    beams, frames = size.beams - unused, 2 * size.line_frames + 20
    longest = (size.line_frames - line_frames_needed(np.zeros(1), size.stride) + 1) * PHASES - 1
    delays = rng.integers(0, longest, (beams, size.channels))
    delays[0], delays[-1] = 0, longest
    filtered = awkward_samples(frames, size.channels, 3).clip(-32767)
    filtered[10:16], filtered[16:22] = 32767, -32767
    inputs = filtered.view(np.uint16).ravel().tolist()
    cut = size.line_frames * size.channels + 1
    traffic = await run_after_interruption(dut, beam_writes(delays), inputs, stall, cut)
    sums, powers = Beams(delays, size.stride).process(filtered)
    assert traffic.given == payloads(BEAM, sum=sums.T, power=powers.T, last=last_beam(beams))
    if not stall:
        assert set(np.diff(traffic.given_at[::beams])) == {beams * size.channels + 2}
