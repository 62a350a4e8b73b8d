"""Drives the ports that every `Block` has, with stalls on both sides."""

from dataclasses import dataclass, field
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_hdl.ports import BUS_CYCLES, BUS_WRITE_CYCLE

CLOCK_PERIOD_NS = 20
_SAMPLE_MASK = (1 << SAMPLE_BITS) - 1
_TIME_SHIFT = wire.KIND_BITS + wire.CHANNEL_BITS
_TIME_MASK = (1 << wire.TIME_BITS) - 1
_PATIENCE_CYCLES = 200_000


def sample_payloads(samples: np.ndarray, blank: np.ndarray | None = None) -> list[int]:
    """SAMPLE payloads for (frames, channels) counts."""
    payloads = samples.astype(np.int64) & _SAMPLE_MASK | np.arange(samples.shape[1]) << SAMPLE_BITS
    if blank is not None:
        payloads |= blank[:, None].astype(np.int64) << SAMPLE_BITS + wire.CHANNEL_BITS
    return payloads.ravel().tolist()


def event_payloads(events: np.ndarray) -> list[int]:
    """EVENT payloads for the rows that a golden model gives."""
    return [
        kind
        | channel << wire.KIND_BITS
        | (time & _TIME_MASK) << _TIME_SHIFT
        | body << _TIME_SHIFT + wire.TIME_BITS
        for time, body, channel, kind in events.tolist()
    ]


def start_clock(dut: Any) -> None:
    Clock(dut.clk, CLOCK_PERIOD_NS, "ns", impl="gpi").start()


async def pulse_reset(dut: Any) -> None:
    dut.rst.value = 1
    await RisingEdge(dut.clk)
    dut.rst.value = 0
    await RisingEdge(dut.clk)


async def offer(dut: Any, port: str, payload: int) -> int:
    """Holds a payload on a stream until it is taken. Returns the cycles that took."""
    valid, ready = dut[f"{port}_valid"], dut[f"{port}_ready"]
    dut[f"{port}_payload"].value, valid.value = payload, 1
    for cycles in range(1, _PATIENCE_CYCLES):
        await RisingEdge(dut.clk)
        if ready.value:
            valid.value = 0
            return cycles
    raise AssertionError(f"{port} never became ready")


def collect(dut: Any, port: str, stall: float = 0.0) -> list[int]:
    """A list that gains a stream's payloads from now on. It stalls in that share of cycles."""
    payloads, rng = list[int](), np.random.default_rng(0)
    valid, payload = dut[f"{port}_valid"], dut[f"{port}_payload"]
    ready = getattr(dut, f"{port}_ready", None)

    async def watch() -> None:
        while True:
            takes = not stall or rng.random() >= stall
            if ready is not None:
                ready.value = takes
            await RisingEdge(dut.clk)
            if takes and valid.value:
                payloads.append(int(payload.value))

    cocotb.start_soon(watch())
    return payloads


async def access(dut: Any, address: int, word: int | None = None) -> int:
    """One bus access. Returns the word at `address`, after writing it if `word` is given."""
    dut.bus_active.value, dut.bus_address.value = 1, address
    dut.bus_write_word.value = word or 0
    await ClockCycles(dut.clk, BUS_WRITE_CYCLE)
    dut.bus_write.value = word is not None
    await RisingEdge(dut.clk)
    dut.bus_write.value = 0
    await ClockCycles(dut.clk, BUS_CYCLES - BUS_WRITE_CYCLE - 1)
    read = int(dut.bus_read_word.value)
    dut.bus_active.value = 0
    await ClockCycles(dut.clk, 2)
    return read


async def load(dut: Any, writes: np.ndarray) -> None:
    """Writes settings as the link does, checking that each reads back."""
    for address, word in writes.tolist():
        read = await access(dut, address, word)
        assert read == word, f"{address:#x} reads back {read:#x}, not {word:#x}"


@dataclass
class Traffic:
    """What crossed a block's ports, and in which cycle of the run."""

    taken_at: list[int] = field(default_factory=list)
    given: list[int] = field(default_factory=list)
    given_at: list[int] = field(default_factory=list)


class BlockDriver:
    def __init__(self, dut: Any, seed: int = 0) -> None:
        self._dut, self._rng = dut, np.random.default_rng(seed)
        for port in (dut.i_valid, dut.o_ready, dut.bus_active, dut.bus_write):
            port.value = 0
        start_clock(dut)

    async def reset(self) -> None:
        """Resets, then waits while the block clears its state."""
        self._dut.i_valid.value = 0
        await pulse_reset(self._dut)
        for _ in range(_PATIENCE_CYCLES):
            await RisingEdge(self._dut.clk)
            if self._dut.idle.value:
                return
        raise AssertionError("the block never became idle after reset")

    async def start(self, writes: np.ndarray) -> None:
        """Loads settings and resets, as a recording begins."""
        await self.reset()
        await load(self._dut, writes)
        await self.reset()

    async def run(
        self,
        payloads: list[int],
        stall: float = 0.0,
        offer_at: list[int] | None = None,
        drain: bool = True,
    ) -> Traffic:
        """Feeds `payloads`, each no sooner than its cycle in `offer_at`, and collects the output.

        Each side pauses in the share `stall` of cycles. Without `drain` it returns as the last
        payload is taken, which leaves work inside for a reset to interrupt.
        """
        dut, traffic, edge = self._dut, Traffic(), RisingEdge(self._dut.clk)
        offering, held, cycle, progress_at, quiet = False, None, 0, 0, 0
        while quiet < 8:
            sent = len(traffic.taken_at)
            due = sent < len(payloads) and (offer_at is None or cycle >= offer_at[sent])
            if due and not offering and (not stall or self._rng.random() >= stall):
                offering, dut.i_payload.value = True, payloads[sent]
            ready = not stall or self._rng.random() >= stall
            dut.i_valid.value, dut.o_ready.value = offering, ready
            await edge
            if dut.o_valid.value:
                payload = int(dut.o_payload.value)
                assert held in (None, payload), "the output changed while it was stalled"
                assert not dut.idle.value, "idle with output pending"
                held = None if ready else payload
                if ready:
                    traffic.given.append(payload)
                    traffic.given_at.append(cycle)
            else:
                assert held is None, "the output was withdrawn while it was stalled"
            if sent == len(payloads):
                assert not quiet or dut.idle.value, "the block claimed to be idle too soon"
                quiet += int(dut.idle.value)
            elif offering and dut.i_ready.value:
                offering, progress_at = False, cycle
                traffic.taken_at.append(cycle)
                if not drain and sent + 1 == len(payloads):
                    break
            assert cycle - progress_at < _PATIENCE_CYCLES, "the block hangs"
            cycle += 1
        dut.i_valid.value = 0
        return traffic
