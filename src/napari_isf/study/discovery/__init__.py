"""Filling in the table of cases from a folder."""
