from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from spikegate_golden.link import wire
from spikegate_golden.link.trigger import TRIGGERS, TriggerSettings, trigger_writes
from spikegate_hdl.link.trigger import Trigger
from spikegate_sim.benches.drivers import event_payloads, load, pulse_reset, start_clock

FRAMES = 400
CASES = [
    TriggerSettings(1, 2, 2, width_frames=3, hold_off_frames=7),
    TriggerSettings(0, -2, 1, width_frames=1),
    TriggerSettings(0, -32768, 32767),
]


async def pulse(dut: Any, port: Any) -> None:
    port.value = 1
    await RisingEdge(dut.clk)
    port.value = 0
    await ClockCycles(dut.clk, Trigger.LATENCY_CYCLES)


@cocotb.test()
@cocotb.parametrize(settings=CASES)
async def equals_golden(dut: Any, settings: TriggerSettings) -> None:
    rng, frames = np.random.default_rng(3), np.arange(FRAMES)
    values = rng.choice([-32768, -3, -2, 1, 2, 2, 3, 32767], FRAMES)
    bodies = wire.VELOCITY.pack(slowness=values, strength=9, offset=-5)
    events = wire.make_events(wire.Kind.LABEL, rng.integers(0, 2, FRAMES), frames, bodies)
    events["kind"] = rng.integers(0, wire.Kind.MARKER, FRAMES)
    dut.armed.value, dut.seen.value, dut.frame_begins.value = 0, 0, 0
    start_clock(dut)
    await pulse_reset(dut)
    await load(dut, trigger_writes([settings])[: TRIGGERS[0].words])

    dut.armed.value, levels = 1, []
    for payload in event_payloads(events):
        await pulse(dut, dut.frame_begins)
        dut.watched.value = payload
        await pulse(dut, dut.seen)
        levels.append(int(dut.pin.value))
    expected = np.zeros(FRAMES, int)
    for frame in settings.pulse_frames(events, frames):
        expected[frame : frame + settings.width_frames] = 1
    assert levels == expected.tolist()
    assert any(levels) == bool(settings.width_frames)

    dut.armed.value = 0
    dut.watched.value = event_payloads(events[settings.matches(events)])[0]
    await pulse(dut, dut.seen)
    assert not dut.pin.value
