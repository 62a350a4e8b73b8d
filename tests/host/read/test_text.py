import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikegate._read.open import read
from spikegate._read.tables import read_markers, read_truth
from spikegate_golden.errors import InputError

VALUES = np.random.default_rng(0).normal(0, 900, (300, 2)).round(2)


def saved(folder, text, name="signal.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def lines(template, values=VALUES, rate_hz=24_000):
    return "".join(
        template.format(*row, n=n, s=n / rate_hz, ms=n / rate_hz * 1e3) + "\n"
        for n, row in enumerate(values.tolist())
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


@given(
    separator=st.sampled_from([",", ";", "\t", " ", "|", ", "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Rat 7, left nerve; 12.3.2024\n\n", "# a comment\n", "sep=;\n"]),
    time=st.sampled_from([("s", "{s:.6f}"), ("ms", "{ms:.3f}"), ("s", "{s:.18e}")]),
    unit_row=st.booleans(),
    between=st.sampled_from(["", "\n", "# stimulus on, 5 V\n"]),
)
def test_a_table_reads_the_same_however_it_is_saved(
    folder, separator, comma, encoding, ending, title, time, unit_row, between
):
    quote = '"' if comma and "," in separator else ""
    body = lines(separator.join(quote + cell + quote for cell in (time[1], "{0}", "{1}")))
    rows = (body.replace(".", ",") if comma else body).splitlines(keepends=True)
    names = [["Time", "Nervé", "B"], [time[0], "µV", "µV"]]
    if not unit_row:
        names = [[f"{name} ({unit})" for name, unit in zip(*names, strict=True)]]
    header = "".join(separator.join(row) + "\n" for row in names)
    text = title + header + "".join(rows[:99]) + between + "".join(rows[99:]) + between
    recording = read(saved(folder, text.replace("\n", ending), encoding=encoding))
    assert (recording.rate_hz, recording.unit) == (24_000, "µV")
    assert recording.channel_names == ("Nervé", "B")
    np.testing.assert_array_equal(recording.samples(), VALUES)


@pytest.mark.parametrize(
    "header, template",
    [
        ("", "{s:.7f},{0},{1}"),
        ("", "{ms:.4f}\t{0}\t{1}\t"),
        ("# t a b\n", "{s:.6f} {0} {1}"),
        (",time,a,b\n", "{n},{s},{0},{1}"),
        ("a,b,time_ms\n", "{0},{1},{ms}"),
        ("time,a,note,b\n", "{s},{0},fine,{1}"),
        ("Sample rate: 24 kHz\n", "{0},{1}"),
        ("Sampling Rate (Hz),24000\na,b\nGain,100\n", "{0},{1}"),
        ("% fs = 24,000\n0,1\n", "{0},{1}"),
        ("# dt=0.04167 ms\n,0,1\n", "{n},{0},{1}"),
        ("when;a;b\n", "2024-03-01T12:00:0{s:.6f};{0};{1}"),
        ("Time,a,b\n", "{ms:.4f} ms,{0},{1}"),
    ],
)
def test_the_rate_comes_from_a_time_column_or_a_title(tmp_path, header, template):
    recording = read(saved(tmp_path, header + lines(template)))
    assert recording.rate_hz == 24_000
    np.testing.assert_array_equal(recording.samples(), VALUES)


@pytest.mark.parametrize("rate_hz", [10_000, 24_000, 30_000, 44_100, 24_414.0625])
@pytest.mark.parametrize("time", ["{s:.3f}", "{s:.4f}", "{s:.5f}", "{s:.4g}"])
def test_rounded_times_give_the_rate_and_one_segment(tmp_path, rate_hz, time):
    values = np.resize(VALUES, (30_000, 1))
    recording = read(saved(tmp_path, "time (s),v\n" + lines(time + ",{0}", values, rate_hz)))
    assert len(recording.segments) == 1
    assert recording.rate_hz == rate_hz


def test_a_coarse_time_column_without_a_name_is_not_a_channel(tmp_path):
    values = np.resize(VALUES, (30_000, 1))
    recording = read(saved(tmp_path, lines("{s:.2f},{0}", values)))
    assert (recording.rate_hz, recording.channel_numbers) == (24_000, (0,))


def test_a_jump_or_restart_in_time_starts_a_segment(tmp_path):
    times = np.concatenate([start + np.arange(600) / 1e4 for start in (5, 7, 5)])
    text = "t,v\n" + lines("{0:.4f},{1}", np.column_stack([times, np.resize(VALUES, 1800)]))
    segments = read(saved(tmp_path, text)).segments
    assert [s.frames for s in segments] == [600] * 3
    assert [s.start_s for s in segments] == pytest.approx([0, 2, 2.06])


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_channel_to_a_line(tmp_path, channels, separator):
    values = np.resize(VALUES, (30_000, channels))
    np.savetxt(tmp_path / "rows.txt", values.T, delimiter=separator)
    np.testing.assert_array_equal(read(tmp_path / "rows.txt", rate_hz=1e4).samples(), values)


def test_one_column_with_decimal_commas_is_not_two_columns(tmp_path):
    def samples(text, **options):
        return read(saved(tmp_path, text), rate_hz=1e4, **options).samples()

    np.testing.assert_array_equal(samples(lines("{0:.2f}").replace(".", ",")), VALUES[:, :1])
    for whole in (VALUES.astype(int), np.abs(VALUES).astype(int)):
        np.testing.assert_array_equal(samples(lines("{0},{1}", whole)), whole)
    with pytest.raises(InputError, match=r"one number or two.*--decimal"):
        samples("1,5\n2,5\n")
    assert samples("1,5\n2,5\n", decimal=",").tolist() == [[1.5], [2.5]]
    assert samples("1,5\n2,5\n", decimal=".").tolist() == [[1, 5], [2, 5]]


@pytest.mark.parametrize("row", [0, 150, 39_999])
@pytest.mark.parametrize("cell", ["NaN", "-inf", "", "#N/A", "1.2.3"])
def test_a_bad_cell_is_named_by_its_line_and_spares_other_channels(tmp_path, row, cell):
    rows = ["1.5,2.5", "-2.5,0.25"] * 20_000
    rows[row] = f"7,{cell}"
    path = saved(tmp_path, "a,b\n" + "\n".join(rows))
    with pytest.raises(InputError, match=rf"line {row + 2}: channel 1 .*\(sample {row}\)"):
        read(path, rate_hz=1e4).samples()
    assert read(path, rate_hz=1e4, channels="a").samples()[row] == 7


@pytest.mark.parametrize(
    "text, cause",
    [
        ("time,v\n", "no rows of numbers"),
        ("<html><body>Not found</body></html>", "no rows of numbers"),
        (lines("{0}"), "no sample rate"),
        (lines("{n},{0}"), "no sample rate"),
        ("time\n" + lines("{s}"), "no signal"),
        (lines("{0}") + "oops\n" + lines("{0}"), "line 301: 'oops'"),
        (lines("{0},{1}") + "1,2,3\n", "line 301: has 3 values"),
        ("time,v\n" + lines("{0},{1}"), "not evenly spaced"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"signal.csv.*{cause}"):
        read(saved(tmp_path, text))


def test_a_footer_is_ignored_with_a_notice(tmp_path):
    recording = read(saved(tmp_path, lines("{s},{0}") + "Total,12\nExported by a rig\n"))
    assert recording.frames == len(VALUES) and "line 301" in recording.notices[0]


def test_names_in_another_script(tmp_path):
    text = "time,Нерв левый\n" + lines("{s},{0}")
    path = saved(tmp_path, text, encoding="cp1251")
    assert read(path, encoding="cp1251").channel_names == ("Нерв левый",)
    np.testing.assert_array_equal(read(path).samples(), VALUES[:, :1])


def test_labchart_blocks_at_two_rates_are_two_streams(tmp_path):
    def block(rate_hz, day):
        header = f"Interval=\t{1e3 / rate_hz} ms\nExcelDateTime=\t{day}\nChannelTitle=\tA\tB\n"
        return header + lines("{s}\t{0}\t{1}", rate_hz=rate_hz).replace("\n", "\t#* on\n", 1)

    path = saved(tmp_path, block(2e4, 45000) + block(1e3, 45000.25) + block(2e4, 45000.5), "a.txt")
    recording = read(path)
    assert recording.rate_hz == 2e4 and [s.start_s for s in recording.segments] == [0, 43_200]
    np.testing.assert_array_equal(recording.samples(segment=1), VALUES)
    assert read(path, stream=1).rate_hz == 1e3


def test_labview_blocks_that_follow_on_are_joined(tmp_path):
    def block(start_s):
        return (
            f"Channels\t2\t\nSamples\t300\t300\nX0\t{start_s}\t{start_s}\nDelta_X\t1E-4\t1E-4\n"
            "***End_of_Header***\nX_Value\tA\tB\tComment\n" + lines("\t{0}\t{1}") + "\n"
        )

    text = "LabVIEW Measurement\n" + block(0) + block(0.03) + block(2)
    recording = read(saved(tmp_path, text, "a.lvm"))
    assert [(s.start_s, s.frames) for s in recording.segments] == [(0, 600), (2, 300)]
    assert (recording.rate_hz, recording.channel_names) == (1e4, ("A", "B"))


FRAGMENTS = [*'0123456789,;.\t "#-e:\n\n\n', "time", "nan", "X_Value", "Interval=", "1,5\n", "fs="]


@given(st.lists(st.lists(st.sampled_from(FRAGMENTS), max_size=12).map("".join), max_size=12))
def test_any_text_is_read_or_refused(folder, parts):
    path = saved(folder, "\n".join(parts))
    for reader in (lambda p: read(p, rate_hz=1e4).samples(), read_truth, read_markers):
        try:
            result = reader(path)
        except InputError as error:
            assert "signal.csv" in str(error)
        else:
            assert np.isfinite(result["time_s"] if result.dtype.names else result).all()


def test_times_without_a_unit_are_guessed_aloud(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert read(saved(tmp_path, lines("{ms},{0}"))).rate_hz == 24_000
        assert read(saved(tmp_path, lines("{s},{0}", rate_hz=100))).rate_hz == 100
    assert "as milliseconds" in caplog.messages[0] and "as seconds" in caplog.messages[1]
