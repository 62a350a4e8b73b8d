"""The host's link code against the gateware under Verilator."""

import numpy as np
import pytest

from spikegate._link.client import Client, NoReplyError, board_writes
from spikegate._link.decoder import Decoder
from spikegate_golden.errors import InputError
from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import Notes
from spikegate_golden.link.raw_tap import unpack_raw
from spikegate_golden.link.wire import Kind, Operation
from spikegate_golden.sorter.detector import DetectorSettings
from spikegate_golden.sorter.filter import FilterSettings
from spikegate_golden.sorter.settings import SorterSettings, SorterSize
from spikegate_golden.sorter.zero_crossing import ZeroCrossingSettings
from spikegate_sim.benches.signals import awkward_samples, blanking
from spikegate_sim.harness import Harness

SIZE, RATE_HZ, FIRST_TIME_HIGH = SorterSize(2), 24_000.0, 4095
FIRST_FRAME = FIRST_TIME_HIGH << wire.TIME_BITS
NOTES = Notes("zcf", 0.0, 0.0, 0.0, (0, 1))
SETTINGS = SorterSettings(
    2,
    FilterSettings.band_pass(RATE_HZ),
    ZeroCrossingSettings(DetectorSettings.by_hand(np.full(2, 500), np.full(2, -500)), 0),
)


@pytest.fixture(scope="module")
def core():
    return Harness(SIZE, RATE_HZ, FIRST_TIME_HIGH)


def record(core, samples, raw_channels=range(0), **pins):
    Client(core.send, core.receive).load(board_writes(SETTINGS, SIZE, NOTES, (), raw_channels))
    core.send(wire.encode_commands(Operation.START))
    core.play(samples, **pins)
    core.send(wire.encode_commands(Operation.STOP))
    decoder = Decoder()
    packets = np.concatenate([b.packets for b in decoder.feed(core.receive()) + decoder.finish()])
    packets["time"] -= FIRST_FRAME
    assert decoder.damaged_bytes == decoder.lost_on_wire == 0
    return packets, decoder


def same_events(packets, events):
    names = list(wire.EVENT.names)
    return packets[names].tolist() == events[names].tolist()


def test_the_board_identifies_itself(core):
    assert Client(core.send, core.receive).identify() == core.identity


def test_commands_damaged_on_the_way_are_sent_again(core):
    batches = []

    def send_damaging_the_first(data):
        batches.append(data)
        core.send(data[:40] + data[43:] if len(batches) == 1 else data)

    assert Client(send_damaging_the_first, core.receive).identify() == core.identity
    assert len(batches) == 2


def test_a_setting_that_does_not_read_back_is_an_error(core):
    with pytest.raises(InputError, match="0x00777 reads back 0x0000"):
        Client(core.send, core.receive).load(np.array([[0x777, 1]]))


def test_silence_is_an_error():
    with pytest.raises(NoReplyError):
        Client(len, bytes).identify()


def test_times_keep_rising_past_two_to_the_32(core):
    samples = np.zeros(((1 << wire.TIME_BITS) + 500, 2), np.int16)
    samples[-1000:] = awkward_samples(1000, 2, 0)
    packets, _ = record(core, samples)
    assert same_events(packets, SETTINGS.model().process(samples)[0])
    assert packets["time"].min() + FIRST_FRAME < 1 << 32 < packets["time"].max() + FIRST_FRAME


def test_blanking_markers_and_raw_samples(core):
    samples, blank, markers = awkward_samples(600, 2, 1), blanking(600, 1), np.zeros(600, int)
    markers[100:110], markers[300] = 1, 3
    packets, decoder = record(core, samples, range(1, 2), blank=blank, markers=markers)
    # A frame is blanked if the pin was high at any time since the frame before began.
    events, _ = SETTINGS.model().process(samples, blank | np.roll(blank, 1))
    assert same_events(packets[packets["kind"] == Kind.ZERO_CROSSING], events)
    stamped = packets[packets["kind"] == Kind.MARKER][["time", "channel"]].tolist()
    assert stamped == [(100, 0), (300, 0), (300, 1)]
    ((first, raw),) = unpack_raw(packets[packets["kind"] == Kind.RAW], range(1, 2))
    assert (first, raw.tolist()) == (0, samples[:, 1:].tolist())
    assert decoder.runs[-1].clipped_samples == (np.abs(samples.astype(int)) >= 32767).sum()


def test_a_channel_that_floods_the_link_costs_a_quiet_one_nothing(core):
    samples = np.zeros((12_000, 2), np.int16)
    samples[:, 0] = 8000 * np.sin(np.arange(len(samples)) * 2 * np.pi / 6.3)
    samples[150::300, 1] = 5000
    packets, decoder = record(core, samples, cycles_per_frame=core.pipeline_cycles_per_frame + 14)
    events, _ = SETTINGS.model().process(samples)
    assert same_events(packets[packets["channel"] == 1], events[events["channel"] == 1])
    assert decoder.lost_on_chip > 100
    assert len(packets) + decoder.lost_on_chip == len(events)
