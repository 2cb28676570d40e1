"""What tells one chip from another. `iwsn flash` runs this file too, so it imports none of ours."""

import os

import machine

# The eFuse words with an ESP32-H2's MAC.
_H2_MAC_AT = 0x600B0844


def model() -> str:
    """Such as "ESP32" or "ESP32C6"."""
    return os.uname().machine.split()[-1].replace("-", "")


def factory_mac() -> bytes:
    """The one that esptool reports."""
    mac = machine.unique_id()
    # On a C5, C6 or H2, that is the start of an EUI-64, which a whole batch of chips shares.
    if mac[3:5] != b"\xff\xfe":
        return mac
    if model() == "ESP32H2":  # It has no Wi-Fi to ask.
        low, high = machine.mem32[_H2_MAC_AT], machine.mem32[_H2_MAC_AT + 4]
        return (high & 0xFFFF).to_bytes(2, "big") + (low & 0xFFFFFFFF).to_bytes(4, "big")
    import network

    return network.WLAN(network.STA_IF).config("mac")
