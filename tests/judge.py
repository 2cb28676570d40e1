"""A judge of the rules on gateways and spacing. It reads plan.json, and imports nothing of iwsn."""

import itertools
import json
import math


class Judged:
    def __init__(self, text):
        plan = json.loads(text)
        self.gateways = [gateway["id"] for gateway in plan["gateways"]]
        nodes = plan["heads"] + plan["sensors"]
        self.heads = [head["id"] for head in plan["heads"]]
        self.choices = {node["id"]: [node["working"], *node["redundant"]] for node in nodes}
        self.places = {n["id"]: (n["x"], n["y"], n.get("z", 0)) for n in nodes + plan["gateways"]}

    def hops(self, node, dead=None):
        """Infinite on a loop or a dead end."""
        for count in range(len(self.heads) + 2):
            if node in self.gateways:
                return count
            node = next(choice for choice in self.choices[node] if choice != dead)
        return math.inf

    def survives(self, dead):
        return all(self.hops(node, dead) < math.inf for node in self.choices if node != dead)

    @property
    def spacings(self):
        """For each node, the least distance between two of its choices."""
        return [
            min(
                math.dist(self.places[a], self.places[b]) for a, b in itertools.combinations(row, 2)
            )
            for row in self.choices.values()
        ]

    def heads_on(self, gateway):
        return sum(gateway in self.choices[head] for head in self.heads)
