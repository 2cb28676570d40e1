"""This name has moved to `serial_frames`."""

from iwsn.protocol.serial_frames import BEAT_S as BEAT_S
