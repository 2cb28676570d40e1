"""The name under which programs written for iwsn 0.2 import `Hang`."""

from iwsn.virtual.simulator.processor import Hang as Hang
