"""Every number that steers the search, with its reason.

They were found by trial. None of them bears on whether a plan is sound, which `plan/check.py`
judges, but a change to any gives each seed another plan. Effort is counted in moves.
"""

# The first plan.
# It starts with this many times the heads that the load calls for, since spare room repairs fast.
STARTING_SURPLUS = 1.3
# A repair gets this many moves before heads are added, doubled whenever heads have not helped.
FIRST_PATIENCE, MOST_PATIENCE = 300, 40_000
PATIENCE_PER_FAULT = 20
# Heads are added sparingly, because one head and the moves around it mend many faults.
FAULTS_PER_NEW_HEAD = 12
# A placement that is nearly sound, such as one with new ladders, gets a short repair.
MENDING_MOVES, MENDING_MOVES_PER_FAULT = 1000, 100
LADDER_MENDING_ROUNDS = 12
# If there is no plan, the error names the sensors with over 1 / this of the greatest blame.
BLAME_DIVISOR = 3

# Taking heads away.
# A large site loses heads in batches, of at most one head in this many.
HEADS_PER_BATCH_HEAD = 50
# In moves for each head of a batch: an easy repair doubles the batch, and a hard one shrinks it.
EASY_REPAIR, HARD_REPAIR = 500, 2000
# Python is slow, so a compiled repair runs at least this long between looks at its progress.
LEAST_STINT = 5000
# What the work in Python costs, so that a lap takes about the same time whatever happens in it.
MOVES_PER_CALL, MOVES_PER_HEAD_TESTED = 300, 5
# The search has stalled after this many idle moves for each pair of heads, within a limit.
STALL_PER_HEAD_PAIR, LONGEST_STALL = 20_000, 15_000_000
# The share of the budget for taking heads away. Planning again needs more of it for polishing.
SHARE_FOR_HEADS, SHARE_FOR_HEADS_REPLANNING = 0.93, 0.6

# Laps, after each of which the workers compare their plans.
LAP, INTERPRETED_LAP = 40_000, 400
# Comparing takes time in proportion to the site, so a large site has longer laps.
LAP_PER_SENSOR = 4

# Thinning: many short trials of doing without a head.
# With this many times the heads that the load calls for, a site is mostly chains of relays.
SPARSE_SURPLUS = 1.5
# With fewer heads, the seam between two halves of a site spoils too much of their work.
LEAST_HEADS_TO_HALVE = 100
# On a larger site that is not sparse, short trials do not pay for saving its state each time.
MOST_SENSORS_TO_THIN = 3000
# A trial takes between this many moves and ten times as many.
TRIAL_MOVES = 100
# The moves between two tests of the whole network. A failed test halves them; a pass adds a step.
LEAST_THINNING, MOST_THINNING, THINNING_STEP = 1000, 10_000, 200

# Repair. A fault starts with a weight of 1. Halving or doubling any of these changes little.
REPAIR_TEMPERATURE = 0.25
WEIGHT_STEP = 0.002
# After this many steps for each head, the weights fade to this share of what they have gained.
STEPS_PER_FADE, KEPT_IN_A_FADE = 500, 0.9
# Beside a fault, changing an installed sensor and uneven loads only break ties.
REPAIR_CHANGE_PRICE, RESIZE_SQUARE_PRICE = 0.1, 0.01
# The places or heads that are compared to add or drop one head: alone, or as one of a batch.
RESIZE_TRIES, RESIZE_TRIES_IN_A_BATCH = 40, 12
# Without this many faults for each range of a gap, nothing would draw its two sides together.
GAP_SLOPE = 12
# A spacing fault grows by up to this much as two links come closer together.
SPACING_SLOPE = 3
# With no more faults than this, all are judged again after each move, since that is cheap.
FEW_TROUBLES = 24

# Polishing.
# It ends after this many laps that gain less than a thousandth.
IDLE_POLISH_LAPS, IDLE_POLISH_LAPS_REPLANNING = 6, 12
POLISH_GAIN = 0.999
# A plan with so few heads is polished in laps that are this many times shorter.
FEW_HEADS, FEW_HEADS_LAP_DIVISOR = 8, 8
# Heat only does harm unless each sensor gets this many moves in which to cool down.
POLISH_TEMPERATURE, MOVES_TO_COOL = 0.6, 50
REPLANNING_TEMPERATURE = 0.7
# When planning again, a new head and a passing fault count as this many sensors to change.
NEW_HEAD_PRICE, PASSING_FAULT_PRICE = 2.0, 3.0
# The price of weak links: against a squared load, and against a changed sensor.
WEAKNESS_PRICE, WEAKNESS_PRICE_INSTALLED = 2.0, 0.2
# When mending, being rid of a shaky link is worth changing a few more sensors.
SHAKY_WEAKNESS = 20.0

# Drawing a move. Small moves near a fault succeed most often, and the rest keep the search moving.
# A slide goes to one of this many nearest spots, and ends there with this chance.
SLIDE_CHOICES, SLIDE_END_CHANCE = 12, 0.7
# A jump takes the least loaded of this many heads from anywhere to the fault.
JUMP_CHANCE, JUMP_DRAWS = 0.03, 4
# A sensor chooses its heads again. Under `balanced` that alone can mend an overload.
CHOOSE_AGAIN_CHANCE, CHOOSE_AGAIN_CHANCE_BALANCED = 0.2, 0.5
# It is drawn from two full loads of the sensors nearest to the head, which are likely its own.
NEAR_SENSOR_CHANCE = 0.8
# At most so many draws look for a head's own sensor, a nearby spot, or a free slot.
OWN_SENSOR_DRAWS, NEAR_SPOT_DRAWS, FREE_SLOT_DRAWS = 12, 24, 8
# A place for a relay is found by a random walk of up to so many steps within range.
RELAY_WALK_STEPS = 40
# A head that is drawn to another takes the best of so many steps, and may stop short of it.
APPROACH_DRAWS, APPROACH_END_CHANCE = 3, 0.2
# For a missing link, a draw under each of these moves the head, the one it lacks, or a neighbour.
MOVE_SELF_BELOW, MOVE_WANTED_BELOW, MOVE_NEIGHBOUR_BELOW = 0.3, 0.6, 0.85
# When polishing may change the count, a draw under each of these drops, adds or fetches a head.
DROP_BELOW, ADD_BELOW, FETCH_BELOW = 0.1, 0.3, 0.6
# Polishing turns to a fault if there is one, and slides any head so that relays improve too.
TO_FAULT_CHANCE, SLIDE_ANY_CHANCE = 0.6, 0.3
# A moved head is ranked anew, the more often if it went far, and sometimes paired with a neighbour.
RERANK_CHANCE_FAR, RERANK_CHANCE_NEAR, PAIRING_CHANCE = 0.6, 0.2, 0.2
# How far, in sensors of load, chance may overrule the least loaded of equally near heads.
TIE_NOISE = 2.5
# A sensor that chooses again prefers the heads that it is installed with.
PREFER_INSTALLED_CHANCE = 0.4
