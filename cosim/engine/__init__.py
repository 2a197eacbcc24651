"""One run: sources, faults, plant, sensors, diagnosers and scripts, in blocks of samples, under simpy."""
