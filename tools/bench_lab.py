"""The lab's figures of docs/internals/benchmarks.md: flashing, drills and a head's heap.

Each part takes a deployment folder, and reads from it only the plan.
"""

import argparse
import json
import random
import struct
from collections import defaultdict
from pathlib import Path
from typing import Any

from measure import print_row, run_iwsn, variant

from iwsn.boards.flash import flash_boards
from iwsn.deployment.folder import Deployment
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.drill import run_drills
from iwsn.parts.chips import CHIPS
from iwsn.virtual.lab.lab import Lab

_IMAGE_BYTES = 1_600_000


def gateway_ports(deployment: Deployment, lab: Lab) -> list[str]:
    return [lab.ports[gateway.id] for gateway in deployment.plan.site.gateways]


def chain(deployment: Deployment, blank: str | None, native_usb: bool) -> None:
    """Flash every board with one command, run it again, and drill every head."""
    with Lab(deployment, blank=blank, native_usb=native_usb) as lab:
        ports = deployment.path / "ports.json"
        image = deployment.path / "image.bin"
        ports.write_text(json.dumps(lab.ports))
        command = ["flash", deployment.path, "--ports", ports]
        if blank:
            # Random bytes of a real image's size. The lab's ROM reads only the header.
            header = struct.pack("<BBBBI4xH10x", 0xE9, 1, 2, 0x20, 0, CHIPS[blank].image_id)
            image.write_bytes(header + random.Random(0).randbytes(_IMAGE_BYTES))
            command += ["--micropython", image]
        first, again = run_iwsn(*command), run_iwsn(*command)
        with Monitor(deployment, gateway_ports(deployment, lab)) as network:
            verdicts = list(run_drills(network, [head.id for head in deployment.plan.heads]))
        print_row(
            {
                "Boards": len(lab.ports),
                "Flash (s)": f"{first['seconds']:.0f}",
                "Rerun (s)": f"{again['seconds']:.1f}",
                "Heads passed": f"{sum(v.passed for v in verdicts)} of {len(verdicts)}",
                "Lost": sum(v.lost for v in verdicts),
                "Worst failover (ms)": max(v.failover_ms for v in verdicts),
            }
        )


def heap(deployment: Deployment, seconds: float) -> None:
    """The free memory of the head that has least, with 128 kB of heap for each board."""
    free: dict[str, list[int]] = defaultdict(list)
    boots = set()

    def observe(event: dict[str, Any]) -> None:
        if event["event"] == "status" and "load" in event:
            free[event["node"]].append(event["free_kb"])
            boots.add((event["node"], event["boot"]))

    with Lab(deployment, heap_kb=128) as lab:
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise result.error
        with Monitor(deployment, gateway_ports(deployment, lab)) as network:
            # Every child has joined by then.
            wait_until(network, lambda: False, 30)
            wait_until(network, lambda: False, seconds, observe)
    head = min(free, key=lambda node: min(free[node]))
    third = len(free[head]) // 3
    print_row(
        {
            "Head": head,
            "Least free, first third (kB)": min(free[head][:third]),
            "Last third": min(free[head][-third:]),
            "Resets of any head": len(boots) - len(free),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("chain", "heap"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--radio", choices=("espnow", "xbee"))
    parser.add_argument("--period", type=float)
    parser.add_argument("--blank", choices=CHIPS, help="chain: boards with no MicroPython")
    parser.add_argument("--native-usb", action="store_true", help="chain: ports that vanish")
    parser.add_argument("--seconds", type=float, default=300, help="heap: how long to watch")
    args = parser.parse_args()
    with variant(args.folder, radio=args.radio, period=args.period) as deployment:
        if args.part == "chain":
            chain(deployment, args.blank, args.native_usb)
        else:
            heap(deployment, args.seconds)


if __name__ == "__main__":
    main()
