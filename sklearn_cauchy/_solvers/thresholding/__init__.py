"""Penalised regression along a path of falling thresholds, or by fixed steps."""
