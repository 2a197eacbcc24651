"""Alarms held against the truth."""
