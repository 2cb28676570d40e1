"""The shipped measurements that are read and done with, against parts made from data sheets."""

import pytest
from bench import Bench

from iwsn.parts.measurements.kinds import kinds
from iwsn.parts.namur import loop_fault
from iwsn.site.instruments import Range
from iwsn.virtual.instruments.crc import dallas_crc, modbus_crc, sensirion_crc
from iwsn.virtual.instruments.ds18b20 import Ds18b20
from iwsn.virtual.instruments.maxim import Max31856, Max31865
from iwsn.virtual.instruments.sensirion import Sht3x

SPI = (14, 13, 18, 21)


def test_the_parts_crcs_are_their_makers_examples():
    assert dallas_crc(bytes.fromhex("021cb801000000")) == 0xA2
    assert sensirion_crc(b"\xbe\xef") == 0x92
    assert modbus_crc(b"\x02\x07") == b"\x41\x12"


@pytest.mark.parametrize("name", sorted(kinds().keys() - {"modbus"}))
def test_all_but_modbus_work_with_no_setting_and_their_values_move(name):
    bench, seen = Bench(name), []
    for _ in range(3):
        bench.watch(45) if bench.measurement.setup.is_watched else bench.wait(45_000)
        seen.append(bench.read())
    assert all(type(value) in (int, float) for values in seen for value in values.values())
    assert any(values != seen[0] for values in seen)


@pytest.mark.parametrize(
    ("name", "options", "fault", "reason"),
    [
        ("ds18b20", {}, "open", "no DS18B20 on pin 4"),
        ("ds18b20", {}, "short", "pin 4 is held low"),
        ("ds18b20", {}, "noise", "CRC errors"),
        ("sht3x", {"address": 0x45}, "open", "no SHT3x at 0x45 on SDA 21, SCL 22"),
        ("sht4x", {}, "open", "no SHT4x at 0x44"),
        ("sht4x", {}, "noise", "CRC errors"),
        ("pt100", {}, "open", "open circuit"),
        ("pt1000", {"wires": 3}, "short", "short circuit"),
        ("pt100", {}, "unplugged", "no MAX31865"),
        ("thermocouple-k", {}, "open", "open circuit"),
        ("thermocouple-b", {"mains_hz": 60}, "unplugged", "no MAX31856"),
        ("4-20ma", {}, "open", "open circuit"),
        ("4-20ma", {}, "low", "transmitter fault: 3.6 mA"),
        ("4-20ma", {"adc": "ads1115"}, "short", "transmitter fault or short"),
        ("4-20ma", {"adc": "ads1115"}, "unplugged", "no ADS1115 at 0x48"),
        ("voltage", {}, "over", "over range"),
        ("voltage", {"adc": "ads1115"}, "over", "over range"),
    ],
)
def test_a_fault_gives_its_reason_and_no_value_until_it_is_mended(name, options, fault, reason):
    bench = Bench(name, **options)
    bench.instrument.fail(fault)
    assert bench.first().startswith(reason)
    bench.instrument.mend()
    assert type(bench.first()) is float


@pytest.mark.parametrize("celsius", [125, 85, 25.0625, 0, -10.125, -55])
def test_a_ds18b20_reads_over_its_range_and_a_true_85(celsius):
    bench = Bench("ds18b20", (13,))
    bench.pins.one_wire[13] = Ds18b20(celsius, garbled=2)
    assert bench.read() == {"temperature": celsius}


@pytest.mark.parametrize(
    ("part", "reason"), [(Ds18b20(brownouts=1), "lost power"), (Ds18b20(127.9), "beyond its range")]
)
def test_a_ds18b20_on_a_poor_supply_gives_no_temperature(part, reason):
    bench = Bench("ds18b20")
    bench.pins.one_wire[4] = part
    assert reason in bench.first()


@pytest.mark.parametrize("name", ["sht3x", "sht4x"])
@pytest.mark.parametrize(("celsius", "humidity"), [(21.37, 45.5), (-40, 0), (125, 100)])
def test_a_humidity_sensor_reads_over_its_range(name, celsius, humidity):
    bench = Bench(name)
    bench.instrument.set(celsius)
    bench.instrument.set(humidity, "humidity")
    assert bench.read() == pytest.approx({"temperature": celsius, "humidity": humidity})


def test_an_sht4x_never_shows_more_than_saturation():
    bench = Bench("sht4x")
    bench.instrument.set(104, "humidity")
    assert bench.read()["humidity"] == 100


def test_one_damaged_word_fails_alone_and_only_after_three_tries():
    bench = Bench("sht3x")
    bench.pins.i2c[21, 22] = Sht3x(20, 50, garbled=5, garbled_words=(1,))
    first = bench.read()
    assert (first["temperature"], first["humidity"][:10]) == (20, "CRC errors")
    assert bench.read() == {"temperature": 20, "humidity": 50}


# From the table in IEC 60751.
@pytest.mark.parametrize(
    ("ohms", "celsius"),
    [(18.95, -199), (60.26, -100), (100, 0), (138.51, 100), (247.09, 400), (375.70, 800)],
)
@pytest.mark.parametrize(("name", "times"), [("pt100", 1), ("pt1000", 10)])
def test_a_platinum_element_reads_as_the_standards_table(name, times, ohms, celsius):
    bench = Bench(name)
    bench.pins.spi[SPI] = Max31865(ohms * times, 430 * times)
    assert bench.first() == pytest.approx(celsius, abs=0.04)


def test_three_wires_cancel_their_leads_only_when_that_is_set():
    found = {}
    for wires in (3, 4):
        bench = Bench("pt100", wires=wires)
        bench.pins.spi[SPI] = part = Max31865(wires=3)
        part.lead_ohms = 1.0
        found[wires] = bench.first()
    assert found == pytest.approx({3: 0, 4: 2.56}, abs=0.04)


def test_a_broken_return_wire_is_found_though_the_count_looks_right_and_the_bias_goes_off():
    bench = Bench("pt100")
    bench.pins.spi[SPI] = part = Max31865()
    part.return_wire_open = True
    assert bench.first() == "open circuit"
    assert not part.registers[0] & 0x80


@pytest.mark.parametrize("letter", "bejknrst")
def test_each_type_of_thermocouple_is_set_in_the_converter(letter):
    bench = Bench(f"thermocouple-{letter}")
    bench.pins.spi[SPI] = Max31856(390.25, letter)
    assert bench.first() == 390.25


def test_a_thermocouple_reads_below_zero_and_not_beyond_its_type():
    bench = Bench("thermocouple-t")
    bench.instrument.set(-150.5)
    assert bench.first() == -150.5
    bench.instrument.set(450)
    assert bench.first() == "out of the thermocouple's range"


@pytest.mark.parametrize("options", [{}, {"adc": "ads1115", "channel": 2, "address": 0x4A}])
def test_a_loop_is_scaled_and_fails_at_the_same_currents_as_on_the_host(options):
    bench = Bench("4-20ma", range=Range(-50, 150, "°C"), **options)
    expected = {0: None, 3.6: None, 3.8: -52.5, 4: -50, 12: 50, 20: 150, 20.5: 156.25, 21: None}
    for current, value in expected.items():
        bench.instrument.set(current, "current")
        wanted = {"value": loop_fault(current) if value is None else value, "current": current}
        assert bench.read() == pytest.approx(wanted)


def test_a_loop_can_run_backwards():
    bench = Bench("4-20ma", (35,), Range(10, 0, "m"), shunt_ohms=50)
    bench.pins.volts[35] = 0.4
    assert bench.read() == pytest.approx({"value": 7.5, "current": 8})


def test_a_voltage_is_taken_through_its_divider_and_into_the_users_unit():
    bench = Bench("voltage", divider=5, scale=0.6, unit="bar")
    bench.pins.volts[34] = 1.5
    assert (bench.read(), bench.measurement.units) == ({"voltage": 4.5}, {"voltage": "bar"})
