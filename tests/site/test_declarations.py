"""What follows from a setting's one declaration."""

from pathlib import Path

import pytest

from iwsn.cli.plan import plan
from iwsn.errors import InputError
from iwsn.parts.radios import RADIOS
from iwsn.site.network import NetworkSettings
from iwsn.site.rules import Rules
from iwsn.site.settings.declaration import declared
from iwsn.site.settings.sections import SECTIONS, SETTINGS
from iwsn.site.settings.template import site_template

ROOT = Path(__file__).parents[2]


def test_no_key_is_in_two_tables():
    assert len(SETTINGS) == sum(map(len, SECTIONS.values()))


def test_each_setting_has_its_template_line_and_its_flag():
    template, flags = site_template({}), {option.name: option.opts for option in plan.params}
    for key, setting in SETTINGS.items():
        assert f"\n{key} = " in template or f"\n# {key} = " in template
        assert flags.get(key) == ([setting.option] if setting.flag else None)


@pytest.mark.parametrize("record", [Rules, NetworkSettings])
def test_each_setting_refuses_a_value_of_another_kind_by_name(record):
    for key in declared(record):
        with pytest.raises(InputError, match=f"{key} is .*Give "):
            record(**{key: ["many"]})


@pytest.mark.parametrize("radio", RADIOS.values(), ids=RADIOS)
def test_a_radios_record_names_modules_and_settings_that_exist(radio):
    for module in radio.firmware_modules:
        assert (ROOT / "firmware" / "iwsn_node" / f"{module}.py").is_file()
    assert {*radio.config_keys, *radio.pin_keys} <= declared(NetworkSettings).keys()
    assert NetworkSettings(radio.name).radio_channel in radio.usable_channels
