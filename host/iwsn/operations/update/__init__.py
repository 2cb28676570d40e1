"""Bringing nodes to their current releases by radio. `fleet.update_nodes` is the way in."""
