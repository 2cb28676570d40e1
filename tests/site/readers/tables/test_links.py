"""Links tables, as loggers and people write them."""

import gzip

import pytest

from iwsn import InputError, load_site
from iwsn.site.links_table import Measurement
from iwsn.site.readers.tables.links import read_links

THERE_AND_BACK = (Measurement("A", "B", 0.9, -71.5), Measurement("B", "A", 1.0, None))


def read(tmp_path, text):
    (path := tmp_path / "links.csv").write_text(text, encoding="utf-8")
    notes = []
    return read_links(path, notes.append).rows, " ".join(notes)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,delivery,rssi\nA,B,0.9,-71.5\nB,A,1,\n",
        "Source;Destination;PDR (%);Mean RSSI [dBm]\nA;B;90,0;-71,5\nB;A;100;n/a\n",
        "Hall 2\n\nRx node\tTx node\tDelivery\tSignal\nB\tA\t90 %\t\u221271.5 dBm\nA\tB\t1\t\n",
        "src dst prr rssi\n# by day\nA B 90 -71.5\nB A 100\nA A 100\n",
        "tx,rx,sent,received,rssi_dBm\nA,B,20,18,-71.5\nB,A,20,20,-\n",
        'from,to,packet loss,rssi\nA,B,10%,"-71,5"\nfrom,to,packet loss,rssi\nB,A,0%,\n',
    ],
)
def test_every_way_of_writing_a_table_gives_the_same_links(tmp_path, text):
    assert read(tmp_path, text)[0] == THERE_AND_BACK


def test_a_name_that_was_guarded_for_spreadsheets_comes_back(tmp_path):
    rows, _ = read(tmp_path, "from,to,delivery\n'=A+1,'B,1\n")
    assert (rows[0].sender, rows[0].receiver) == ("=A+1", "'B")


def test_repeats_are_averaged_and_signals_count_by_the_frames_that_arrived(tmp_path):
    rows, notes = read(tmp_path, "from,to,pdr,rssi\n1,2,1,-60\n1,2,0.5,-90\n1,2,0,0\n2,1,1,-60\n")
    assert rows[0] == Measurement("1", "2", 0.5, -70)
    assert "averaged" in notes


def test_one_direction_stands_for_both_only_if_no_link_has_two(tmp_path):
    rows, notes = read(tmp_path, "from,to,delivery\nA,B,0.8\n")
    assert rows == (Measurement("A", "B", 0.8), Measurement("B", "A", 0.8))
    assert "one direction" in notes
    assert len(read(tmp_path, "from,to,delivery\nA,B,1\nB,A,1\nA,C,1\n")[0]) == 3


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("from,to,delivery\nA,B,0.9\nB,A,1\nA,C,90\n", "row 4: delivery is 90 out of 1"),
        ("from,to,delivery\nA,B,9\nB,A,10\n", "row 2: delivery is 9 out of 1"),
        ("from,to,delivery %\nA,B,0.9\n", "no figure is above 1"),
        ("from,to,delivery\nA,B,0,9\n", "row 2: 4 cells"),
        ("from,to,delivery\nA,B,\n", "row 2: delivery is 'blank'"),
        ("from,to,delivery\nA,,1\n", "row 2: name both ends"),
        ("from,to,delivery,rssi\nA,B,1,71\n", "row 2: rssi is '71'"),
        ("from,to,pdr,pdr\nA,B,1,1\n", "two columns"),
        ("from,to,rssi\nA,B,-70\n", "no headings name"),
        ("from,to,delivery\n", "0 links"),
        ("", "no headings name"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)


def test_a_site_takes_its_links_from_the_file_or_the_caller(tmp_path):
    (tmp_path / "sensors.csv").write_text("id,x,y\nA,0,0\nB,30,0\n")
    (tmp_path / "a.csv").write_text("from,to,delivery\nA,B,0.5\n")
    (tmp_path / "b.csv").write_text("from,to,delivery\nA,B,1\n")
    (toml := tmp_path / "site.toml").write_text(
        '[sensors]\nfile = "sensors.csv"\n[rules]\nmin_rssi = -80\n[placement]\nlinks = "a.csv"\n'
    )
    site = load_site(toml)
    assert (site.links[0].rows[0].delivery, site.rules.min_rssi) == (0.5, -80)
    site = load_site(toml, links=[tmp_path / "b.csv", tmp_path / "a.csv"])
    assert [table.rows[0].delivery for table in site.links] == [1, 0.5]


def table_of(tmp_path, content, name="links.csv"):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_links(path)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("sent;received", "2,000;1,500"),
        ("sent;received", "1.000;750"),
        ("Sent;Success", "80;60"),
        ("Sent;Packet loss", "80;20"),
        ("Sent;Packet loss count", "4;1"),
        ("Sent;PDR", "1000;75"),
        ("Path loss (dB);Delivery", "62;0,75"),
    ],
)
def test_counts_are_told_from_shares(tmp_path, headings, cells):
    assert table_of(tmp_path, f"from;to;{headings}\nA;B;{cells}\n").rows[0].delivery == 0.75


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("from,to,Loss [dB]\nA,B,70\n", "loss in dB is no loss of frames"),
        ("from,to,sent,loss\nA,B,50,1\nB,A,50,0\n", "could be a count .* or 100%"),
        ("from,to,sent,success\nA,B,500,97\n", "could be a count .* or 97%"),
    ],
)
def test_a_column_that_may_be_no_share_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        table_of(tmp_path, text)


SWEPT = """from,to,delivery,channel,time
A,B,0.5,15,1970-01-01T01:10:00+01:00
A,B,1,15,0
B,A,1,15,1970-01-01 00:00:01
A,C,1,20,30.5
"""


def test_rows_keep_their_channel_and_time_and_count_by_their_mean(tmp_path):
    table = table_of(tmp_path, SWEPT)
    assert [(s.channel, s.time) for s in table.samples] == [(15, 0), (15, 1), (20, 30.5), (15, 600)]
    on_15 = table.on_channel(15, is_wifi=False)
    assert on_15.rows[:2] == (Measurement("A", "B", 0.75), Measurement("B", "A", 1))
    # C was measured, so on this channel it is silent and not unknown.
    assert [row.delivery for row in on_15.rows if "C" in (row.sender, row.receiver)] == [0]


def test_several_channels_must_include_the_networks_own(tmp_path):
    with pytest.raises(InputError, match=r"channels 15, 20, but .* channel 25"):
        table_of(tmp_path, SWEPT).on_channel(25, is_wifi=False)
    with pytest.raises(InputError, match=r"802\.15\.4's channels 11, 20, .* Wi-Fi's channel 11"):
        table_of(tmp_path, SWEPT.replace(",15,", ",11,")).on_channel(11, is_wifi=True)


def test_a_table_of_one_other_channel_is_used_with_a_warning(tmp_path):
    table, notes = table_of(tmp_path, SWEPT.replace(",20,", ",15,")), []
    assert table.on_channel(1, True, notes.append) == table
    assert notes[0].startswith("warning:")


K7 = """{"channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
1970-01-01T00:00:00.0,1,2,11,-60,1.0,100
1970-01-01T00:00:05.0,2,1,11,-60,1.0,100
1970-01-01T00:00:10.0,1,2,12,-80,0.5,100
1970-01-01T01:00:00.0,1,3,11,-70,0.8,100
1970-01-01T01:00:05.0,2,1,11,-60,1.0,100
"""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_k7_trace_gets_a_zero_for_each_round_that_heard_nothing(tmp_path, pack):
    table = table_of(tmp_path, pack(K7.encode()), "trace.k7")
    silent = [(*s.link, s.channel, s.time) for s in table.samples if not s.delivery]
    assert silent == [("1", "3", 11, 0), ("1", "2", 11, 3600)]
    assert Measurement("1", "2", 0.5, -60) in table.on_channel(11, is_wifi=False).rows
    assert table.is_wifi is False


def test_a_site_takes_the_rows_of_its_own_channel(site_from, tmp_path):
    (links := tmp_path / "links.csv").write_text(SWEPT)
    site = site_from("id,x,y\nA,0,0\nB,30,0\nC,0,30\n", links=[links], radio="xbee", channel=20)
    assert [(r.sender, r.receiver) for r in site.links[0].rows if r.delivery] == [("A", "C")]


@pytest.mark.parametrize("time", ["2026-03-02T12:00Z", "2026/03/02 12:00", "1772452800", "46083.5"])
def test_each_way_of_writing_a_time_gives_unix_seconds(tmp_path, time):
    table = table_of(tmp_path, f"from,to,delivery,time\nA,B,1,{time}\n")
    assert table.samples[0].time == 1_772_452_800
