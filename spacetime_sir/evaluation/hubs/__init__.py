"""Forecast hubs: their rules in tasks.json, our submissions, and other teams' files."""
