"""A real MQTT broker for the tests: broker.py PORT USER PASSWORD, beside broker.crt and .key."""

import asyncio
import logging
import os
import ssl
import sys

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin


class OneUser(BaseAuthPlugin):
    async def authenticate(self, *, session):
        return [session.username, session.password] == sys.argv[2:]


def _require_a_client_certificate():
    """amqtt has no setting for it."""
    usual = Broker._create_ssl_context

    def strict(listener):
        context = usual(listener)
        context.load_verify_locations("clients.crt")
        context.verify_mode = ssl.CERT_REQUIRED
        return context

    Broker._create_ssl_context = staticmethod(strict)


async def serve():
    listener = {
        "type": "tcp",
        "bind": f"127.0.0.1:{sys.argv[1]}",
        "ssl": True,
        "certfile": "broker.crt",
        "keyfile": "broker.key",
    }
    if os.path.exists("clients.crt"):
        _require_a_client_certificate()
    await Broker({"listeners": {"default": listener}, "plugins": {"__main__.OneUser": {}}}).start()
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()
    asyncio.run(serve())
