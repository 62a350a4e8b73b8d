import pytest

from spikegate_golden.errors import InputError
from spikegate_sim.bench import run_bench
from spikegate_sim.chips import Ad7606, Max11665, Rhd2132
from spikegate_sim.chips.bitbang import PASS_THROUGH


def test_models_answer_legal_waveforms_and_catch_each_violation():
    run_bench(PASS_THROUGH, "chips")


@pytest.mark.parametrize(
    ("model", "pins", "setting", "value"),
    [
        (Max11665, "dout", "msb_fall", 5),
        (Ad7606, "convst reset busy dout_a", "vdrive_v", 1.8),
        (Rhd2132, "mosi miso", "cable_delay_ns", -1),
    ],
)
def test_impossible_settings_are_refused(model, pins, setting, value):
    unwired = dict.fromkeys(["cs_n", "sclk", "analog", *pins.split()])
    with pytest.raises(InputError, match=setting):
        model(**unwired, **{setting: value})
