"""Version 1 of the wire format, for networks that still have boards of the first release.

A board gets this package only if it is flashed into such a network. It then speaks version 1 like
its neighbours, until the last of them is new and the host has the gateways switch.
"""
