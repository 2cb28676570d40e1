"""Above `plan_site`: choosing the channel, and settling for less where no plan is good."""
