"""Carrying out a plan: doit tasks, effects and safe writes."""
