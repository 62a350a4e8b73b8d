"""Counts that run on while a packet is being sent, and so carry between its words."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge, Timer

from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import CLIP_PAGE
from spikegate_golden.link.event_fifo import WORDS_PER_EVENT
from spikegate_hdl.link.packets import FIRST_BODY_WORD, TIME_WORD
from spikegate_sim.benches.drivers import CLOCK_PERIOD_NS, pulse_reset, start_clock
from spikegate_sim.benches.link.words import from_words

_CLIPS_PACKET = 2  # after the clock and the losses


async def pulse_for(dut: Any, port: Any, cycles: int) -> None:
    port.value = 1
    await Timer(cycles * CLOCK_PERIOD_NS - 1, "ns")
    await RisingEdge(dut.clk)
    port.value = 0


async def take(dut: Any, count: int) -> list[int]:
    words = []
    for _ in range(count):
        await ClockCycles(dut.clk, 2)
        dut.o_ready.value = 1
        await RisingEdge(dut.clk)
        assert dut.o_valid.value
        words.append(int(dut.o_payload.value))
        dut.o_ready.value = 0
    return words


@cocotb.test()
async def a_carry_in_mid_packet_tears_no_count(dut: Any) -> None:
    start_clock(dut)
    await pulse_reset(dut)
    frames, clips = (1 << wire.TIME_BITS) - 1, (1 << 16) - 1
    await pulse_for(dut, dut.frame_begins, frames)
    await pulse_for(dut, dut.clipped, clips)
    words = await take(dut, TIME_WORD + 1)
    await pulse_for(dut, dut.frame_begins, 2)
    words += await take(dut, _CLIPS_PACKET * WORDS_PER_EVENT + FIRST_BODY_WORD + 1 - len(words))
    await pulse_for(dut, dut.clipped, 3)
    words += await take(dut, -len(words) % WORDS_PER_EVENT)
    while not dut.idle.value:
        words += await take(dut, WORDS_PER_EVENT)
        await ClockCycles(dut.clk, 2)

    packets = from_words(words)
    clocks = packets[packets["kind"] == wire.Kind.CLOCK]
    times = wire.CLOCK.unpack(clocks["body"])["time_high"] << wire.TIME_BITS | clocks["time"]
    assert times.tolist() == [frames, frames + 2]
    pages = packets[(packets["kind"] == wire.Kind.STATUS) & (packets["channel"] == CLIP_PAGE)]
    assert np.array_equal(pages["body"], [clips, clips + 3])
