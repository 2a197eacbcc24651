import numpy as np

from cosim.diagnosis.alarms import AlarmTracker


def test_a_suspect_leads_only_over_the_threshold():
    # The slow sensor is read in one row of three. In the other rows the healthy one has the only score.
    scores = np.column_stack([np.full(30, 0.1), np.tile([5.0, np.nan, np.nan], 10)])
    tracker = AlarmTracker(1.0, 5, ("healthy", "slow"))
    _, leaders = tracker.update(scores, np.arange(30.0))
    (alarm,) = tracker.alarms()
    assert (alarm.suspect, alarm.led_at) == ("slow", 0)
    assert set(leaders) == {1}
