"""Telling people of alarms, and telling a watchdog service that the monitor lives."""
