"""The pictures' colours. The report's style sheet has the same."""

SENSOR, HEAD, GATEWAY, KEEP_OUT, OBSTACLE = "#2a78b5", "#d9690f", "#1c7c4c", "#c62f3e", "#4a4f57"
INK, FAINT, DRAWING = "#1f2329", "#666d76", "#a3aab3"
# A link's quality, from best to worst.
GRADES = {"strong": "#16866f", "fair": "#c4ad00", "marginal": "#f07c1e", "bad": "#c62f3e"}
