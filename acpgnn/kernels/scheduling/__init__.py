"""Schedules: columns that are times, and binaries that say which of two comes first."""
