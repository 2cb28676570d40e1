"""ESP-NOW. A node finds another by broadcast and learns its MAC, so no config holds one."""

import espnow
import network

from iwsn_node.radio import Radio

BROADCAST = b"\xff" * 6
# The driver's table has 20 places, and the broadcast address needs one.
_MAX_PEERS = 19
# The default of 526 bytes holds only four of our frames.
_RECEIVE_BUFFER = 2048
_FULL_POWER_DBM = 20

_NOT_INIT = -12389
_FULL = -12392
_NOT_FOUND = -12393
_INTERNAL = -12394
_EXIST = -12395
_INTERFACE_DOWN = -12396
_WRONG_CHANNEL = -12397


class EspNowRadio(Radio):
    def __init__(self, channel: int) -> None:
        self._channel = channel
        self.stream = self._now = espnow.ESPNow()
        self._peers: list[bytes] = []  # least recently used first

    def start(self) -> None:
        self._now.active(False)
        # A soft reset leaves Wi-Fi as it was, perhaps joined to an access point on another channel.
        network.WLAN(network.AP_IF).active(False)
        station = network.WLAN(network.STA_IF)
        station.active(False)
        station.active(True)
        try:
            station.config(channel=self._channel)
        except (OSError, RuntimeError, ValueError):
            # MicroPython leaves the country at ESP-IDF's default, which has no channels 12 and 13.
            raise OSError(f"channel {self._channel} is refused: plan with 1 to 11")  # noqa: B904
        station.config(pm=station.PM_NONE)
        if self.power is not None:
            self.apply_power()
        self._now.config(rxbuf=_RECEIVE_BUFFER)
        self._activate()

    def stop(self) -> None:
        self.broken = True
        network.WLAN(network.STA_IF).active(False)

    def apply_power(self) -> None:
        dbm = _FULL_POWER_DBM if self.power is None else self.power
        network.WLAN(network.STA_IF).config(txpower=dbm)

    def set_channel(self, channel: int) -> None:
        try:
            network.WLAN(network.STA_IF).config(channel=channel)
        except (OSError, RuntimeError):
            self.broken = True  # The driver then starts it again, on its own channel.

    def send(self, address: int, handle: "bytes | None", frame: bytes) -> None:
        try:
            if handle:
                self._register(handle)
            # The radio's own acknowledgement proves nothing, so do not wait for it.
            self._now.send(handle or BROADCAST, frame, False)
        except OSError as error:
            self._failed(error, handle)

    def is_sending(self) -> bool:
        given, finished = self._now.stats()[:2]
        return bool(given != finished)

    def receive(self) -> "tuple[bytes, bytes | None, int] | None":
        try:
            mac, frame = self._now.recv(0)[:2]
            if mac is None or frame is None:
                return None
            return bytes(frame), bytes(mac), self._now.peers_table.get(mac, (0,))[0]
        except OSError as error:
            self._failed(error, None)
        except ValueError:
            # The reader has met a frame that the radio's task was still writing, and is out of
            # step with the buffer. A new buffer costs only the frames in this one.
            self.errors += 1
            self.broken = True
            try:
                self._now.active(False)
                self._activate()
            except OSError as error:
                self._failed(error, None)
        return None

    def _activate(self) -> None:
        self._now.active(True)
        self._now.add_peer(BROADCAST)
        self._peers = []
        self.broken = False

    def _register(self, mac: bytes) -> None:
        if mac in self._peers:
            self._peers.remove(mac)
        else:
            if len(self._peers) >= _MAX_PEERS:
                self._now.del_peer(self._peers.pop(0))
            try:
                self._now.add_peer(mac)
            except OSError as error:
                if error.args[0] != _EXIST:
                    raise
        self._peers.append(mac)

    def _failed(self, error: OSError, mac: "bytes | None") -> None:
        """The frame is lost, and the protocol will send another. See to it that that one goes."""
        self.errors += 1
        code = error.args[0] if error.args else 0
        if code == _NOT_FOUND and mac in self._peers:
            self._peers.remove(mac)
        elif code in (_NOT_INIT, _FULL, _NOT_FOUND, _INTERNAL, _INTERFACE_DOWN, _WRONG_CHANNEL):
            self.broken = True
        # That leaves NO_MEM and ETIMEDOUT, which pass, and ARG, which concerns one frame.
