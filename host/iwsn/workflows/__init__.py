"""What joins the stages: saving a plan, planning again, and the demo."""
