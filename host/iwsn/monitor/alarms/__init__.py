"""From what the network says to alarms that name the cause. `watch.AlarmWatch` is the way in."""
