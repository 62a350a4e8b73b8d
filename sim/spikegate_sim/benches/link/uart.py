"""Against cocotbext-uart, which shares no code with the gateware."""

from typing import Any

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.uart import UartSink, UartSource

from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import CLOCK_PERIOD_NS, collect, offer, pulse_reset, start_clock

BYTES = bytes([0x00, 0xFF, 0x11, 0x13, 0x55, 0xA5, 0x01, 0x80])


async def begin(dut: Any) -> float:
    dut.rx.value, dut.i_valid.value = 1, 0
    start_clock(dut)
    await pulse_reset(dut)
    return 1e9 / CLOCK_PERIOD_NS / parameters()["cycles_per_bit"]


@cocotb.test()
async def transmits_with_no_gap(dut: Any) -> None:
    baud = await begin(dut)
    sink, began_ns = UartSink(dut.tx, baud=baud), get_sim_time("ns")
    for byte in BYTES:
        await offer(dut, "i", byte)
    await RisingEdge(dut.idle)
    assert get_sim_time("ns") - began_ns <= len(BYTES) * 10e9 / baud + CLOCK_PERIOD_NS
    assert sink.read_nowait() == BYTES


@cocotb.test()
@cocotb.parametrize(error=[-0.02, 0.0, 0.02])
async def receives_despite_a_glitch_and_a_baud_error(dut: Any, error: float) -> None:
    baud = await begin(dut)
    received = collect(dut, "o")
    for level in (0, 1):
        dut.rx.value = level
        await ClockCycles(dut.clk, 1 + level * 2 * parameters()["cycles_per_bit"])
    source = UartSource(dut.rx, baud=baud * (1 + error))
    await source.write(BYTES)
    await source.wait()
    await ClockCycles(dut.clk, 8)
    assert bytes(received) == BYTES


@cocotb.test()
async def a_line_held_low_gives_no_byte(dut: Any) -> None:
    await begin(dut)
    received = collect(dut, "o")
    dut.rx.value = 0
    await ClockCycles(dut.clk, 30 * parameters()["cycles_per_bit"])
    assert not received
