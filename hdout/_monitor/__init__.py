"""Watching a stream: time, sensor checks, alarms and their causes."""
