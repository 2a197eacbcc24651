"""From samples to scores, and from scores to alarms."""
