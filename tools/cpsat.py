"""The paper's model for OR-Tools CP-SAT: the general solver that ours is measured against."""

from collections import defaultdict
from itertools import groupby

import numpy as np
from ortools.sat.python import cp_model
from scipy.spatial import KDTree

from iwsn.placement.problem import Problem
from iwsn.placement.routing.graph import Graph


def fewest_heads(problem: Problem, seconds: float) -> int | None:
    """The best count found under `nearest`, with ties free. None if no placement was found."""
    rules = problem.rules
    reach = problem.reach
    model = cp_model.CpModel()
    placed = [model.new_bool_var(f"x{spot}") for spot in range(len(problem.spots))]
    served = defaultdict(list)
    for sensor in range(len(problem.sensors)):
        spots = reach[sensor].tolist()
        distances = np.round(reach.strain[reach.start[sensor] : reach.start[sensor + 1]], 8)
        model.add(sum(placed[spot] for spot in spots) >= rules.sensor_heads)
        # One variable for each distance says "served at this distance or nearer", which states
        # the nearest rule in linear size.
        so_far: cp_model.IntVar | int = 0
        for _, tier in groupby(zip(distances, spots, strict=True), key=lambda pair: pair[0]):
            here, uses = model.new_bool_var(""), []
            for _, spot in tier:
                uses.append(model.new_bool_var(""))
                served[spot].append(uses[-1])
                model.add_implication(uses[-1], placed[spot])
                model.add_implication(placed[spot], here)
            model.add(here == so_far + sum(uses))
            so_far = here
        model.add(so_far == 1)
    links = Graph.of_spots(problem, np.arange(len(problem.spots))).near
    for spot, head in enumerate(placed):
        model.add(sum(served[spot]) <= (rules.max_load - 1) * head)
        model.add(sum(placed[other] for other in links[spot]) >= rules.head_links * head)
    model.add(sum(placed) >= -(-len(problem.sensors) // (rules.max_load - 1)))
    model.minimize(sum(placed))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 8
    # Probing would use up the whole minute on the larger fields.
    solver.parameters.cp_model_probing_level = 0
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return round(solver.objective_value) if found else None


def floor_is_impossible(problem: Problem) -> bool:
    """Whether the loneliest sensors prove that no plan reaches sensors / capacity, rounded up.

    At that floor nearly every head is full. The proof asks only that of the heads around those few
    sensors, under any assignment, so if even that cannot be met, no plan can.
    """
    rules, reach = problem.rules, problem.reach
    capacity = rules.max_load - 1
    company = KDTree(problem.sensors).query_ball_point(
        problem.sensors, 2 * rules.sensor_range, return_length=True
    )
    lonely = np.argsort(company, kind="stable")[:2]
    model = cp_model.CpModel()
    placed = {spot: model.new_bool_var("") for sensor in lonely for spot in reach[sensor].tolist()}
    by_spot, by_sensor = defaultdict(list), defaultdict(list)
    for sensor, spot in zip(reach.rows.tolist(), reach.index.tolist(), strict=True):
        if spot in placed:
            by_spot[spot].append(model.new_bool_var(""))
            by_sensor[sensor].append(by_spot[spot][-1])
    for sensor in lonely:
        model.add(sum(placed[spot] for spot in reach[sensor].tolist()) >= rules.sensor_heads)
    for uses in by_sensor.values():
        model.add_at_most_one(uses)
    unused = [capacity * head - sum(by_spot[spot]) for spot, head in placed.items()]
    for room in unused:
        model.add(room >= 0)
    model.add(sum(unused) <= -len(problem.sensors) % capacity)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = 20
    return bool(solver.solve(model) == cp_model.INFEASIBLE)
