"""Random plants under random ordinary events, held against what each read() returned.

    python tools/storm.py                   500 seeds
    python tools/storm.py --seed 17         one seed, with all that happened in it

docs/internals/storm.md says what is checked.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from storms.run import Outcome, run_seed

_PROGRESS_EVERY = 25


def try_seed(seed: int) -> tuple[Outcome, float]:
    """With the processor's time. A crash is that seed's fault, and stops no other."""
    began = time.process_time()
    try:
        outcome = run_seed(seed)
    except Exception:
        outcome = Outcome(seed, [traceback.format_exc()], [], [], 0, 0.0)
    return outcome, time.process_time() - began


def main() -> int:
    parser = argparse.ArgumentParser(description="Random plants under random ordinary events.")
    parser.add_argument("--seeds", type=int, default=500, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seed", type=int, action="append", help="only this one, told in full")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    seeds = options.seed or range(options.first, options.first + options.seeds)
    outcomes, processor_s = [], 0.0
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome, seconds in pool.map(try_seed, seeds):
            outcomes.append(outcome)
            processor_s += seconds
            if options.seed:
                print(*outcome.story, sep="\n")
            for fault in outcome.faults:
                print(f"seed {outcome.seed}: {fault}", flush=True)
            if len(outcomes) % _PROGRESS_EVERY == 0:
                print(f"through seed {outcome.seed}, {processor_s:.0f} s", file=sys.stderr)
    clean = sum(not outcome.faults for outcome in outcomes)
    kinds = Counter(kind for outcome in outcomes for kind in outcome.kinds)
    print(", ".join(f"{kind} {count}" for kind, count in sorted(kinds.items())))
    print(
        f"{clean} of {len(outcomes)} seeds are clean: "
        f"{sum(outcome.readings for outcome in outcomes):,} readings, "
        f"{sum(outcome.seconds for outcome in outcomes) / 3600:.1f} simulated hours, "
        f"{processor_s / len(outcomes):.1f} s of processor time for each seed"
    )
    return 0 if clean == len(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
