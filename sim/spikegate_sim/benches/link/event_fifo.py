from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import RisingEdge

from spikegate_golden.link import wire
from spikegate_golden.link.event_fifo import WORDS_PER_EVENT, EventFifo
from spikegate_hdl.link import event_fifo as gateware
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import collect, event_payloads, offer, pulse_reset, start_clock
from spikegate_sim.benches.link.words import from_words

ACCEPT_CYCLES = gateware.EventFifo.ACCEPT_CYCLES


async def begin(dut: Any) -> list[None]:
    """Resets with events inside. Returns a list that gains an entry for each drop."""
    dut.i_valid.value, dut.o_ready.value = 0, 0
    start_clock(dut)
    await pulse_reset(dut)
    for payload in range(3):
        await offer(dut, "i", payload)
    await pulse_reset(dut)
    await RisingEdge(dut.idle)
    drops: list[None] = []

    async def count() -> None:
        while True:
            await RisingEdge(dut.dropped)
            drops.append(None)

    cocotb.start_soon(count())
    return drops


def events_in(lanes: np.ndarray) -> tuple[list[int], list[int]]:
    """What goes in, and what must come out: the same, but with no body in a marker."""
    is_marker = lanes == parameters()["channels"]
    bodies = np.random.default_rng(0).integers(0, 1 << wire.BODY_BITS, len(lanes))
    events = wire.make_events(wire.Kind.LABEL, lanes * ~is_marker, np.arange(len(lanes)), bodies)
    events["kind"][is_marker] = wire.Kind.MARKER
    offered = event_payloads(events)
    events["body"][is_marker] = 0
    return offered, event_payloads(events)


async def take_event(dut: Any) -> int:
    words: list[int] = []
    dut.o_ready.value = 1
    while len(words) < WORDS_PER_EVENT:
        await RisingEdge(dut.clk)
        if dut.o_valid.value:
            words.append(int(dut.o_payload.value))
    dut.o_ready.value = 0
    return event_payloads(from_words(words))[0]


@cocotb.test()
async def a_full_queue_drops_what_golden_drops(dut: Any) -> None:
    channels, rng = parameters()["channels"], np.random.default_rng(2)
    drops, model = await begin(dut), EventFifo(channels)
    count = 3 * model.depth
    lanes = np.where(rng.random(count) < 0.6, 0, rng.integers(0, channels + 1, count))
    for lane, offered, kept in zip(lanes.tolist(), *events_in(lanes), strict=True):
        await offer(dut, "i", offered)
        model.push(lane, kept)
        if rng.random() < 0.15:
            assert await take_event(dut) == model.pop()
    rest = collect(dut, "o")
    await RisingEdge(dut.idle)
    assert event_payloads(from_words(rest)) == [model.pop() for _ in range(len(model))]
    assert len(drops) == model.dropped > 0


@cocotb.test()
async def a_flood_costs_a_quiet_lane_nothing(dut: Any) -> None:
    drops = await begin(dut)
    lanes = np.where(np.arange(600) % 40 == 39, 1, 0)
    (offered, payloads), words = events_in(lanes), collect(dut, "o", stall=0.9)
    for payload in offered:
        assert await offer(dut, "i", payload) <= ACCEPT_CYCLES
    await RisingEdge(dut.idle)
    received = event_payloads(from_words(words))
    assert len(received) + len(drops) == len(payloads)
    assert drops
    assert received == [payload for payload in payloads if payload in set(received)]
    assert {payloads[n] for n in np.flatnonzero(lanes)} <= set(received)
