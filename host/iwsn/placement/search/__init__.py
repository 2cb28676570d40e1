"""The default solver: construct, then improve by local search with constraint weighting.

`state` holds the arrays. `sensors` and `network` keep them up to date as one head moves, `moves`
judges a move and takes it back, `proposals` draws moves and `loops` tries them by the million.
Those are compiled. `worker` runs one search over them, and `race` runs two workers side by side.
`tuning` names the numbers that steer them all.
"""
