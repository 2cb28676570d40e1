"""What tells one chip from another."""

import machine


def factory_mac() -> bytes:
    return machine.unique_id()
